"""Logistic regression by Newton's method, with conjugate gradients.

No Hessian is formed. So under ``vmap`` many regressions on one design are plain matrix products.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg
from jaxtyping import Bool, Float

from hsijax.ops.moments import product

_Carry = tuple[Array, Array, Array, Array, Array]
_STEPS, _INNER_STEPS, _HALVINGS = 40, 30, 12
_TOLERANCE = 1e-5  # of the loss that a step is expected to save, as a share


def logistic_regression(
    design: Float[Array, "n d"],
    truth: Float[Array, " n"],
    weights: Float[Array, " n"],
    penalty: Float[Array, " d"],
    used: Bool[Array, " d"],
    start: Float[Array, " d"] | None = None,
) -> Float[Array, " d"]:
    """Minimise ``sum(weights * log loss) + sum(penalty * w^2) / 2``, over the ``used`` weights.

    The others keep their ``start``, which is zero unless given. It converges fastest where the
    columns of ``design`` are uncorrelated.
    """
    squares = jnp.square(design)

    def loss(w: Array, logits: Array) -> Array:
        errors = jax.nn.softplus(logits * (1 - 2 * truth))
        return jnp.sum(weights * errors) + jnp.sum(penalty * w * w) / 2

    def newton(carry: _Carry) -> _Carry:
        w, logits, value, done, _ = carry
        p = jax.nn.sigmoid(logits)
        curvature = weights * p * (1 - p)
        gradient = used * (product(weights * (p - truth), design) + penalty * w)
        diagonal = product(curvature, squares) + penalty + 1e-6  # Jacobi's preconditioner

        def hessian(v: Array) -> Array:
            return used * (product(curvature * product(v, design.T), design) + penalty * v)

        move, _ = cg(hessian, -gradient, tol=0.1, maxiter=_INNER_STEPS, M=lambda v: v / diagonal)
        change, expected = product(move, design.T), -jnp.sum(gradient * move) / 2

        def tried(size: Array) -> tuple[Array, Array]:
            return size, loss(w + size * move, logits + size * change)

        size, reached = lax.while_loop(
            lambda t: ~(t[1] <= value) & (t[0] > 2.0**-_HALVINGS) & (expected > _TOLERANCE * value),
            lambda t: tried(t[0] / 2),
            tried(jnp.ones_like(value)),
        )
        return w + size * move, logits + size * change, reached, done + 1, expected

    w = jnp.zeros_like(design[0]) if start is None else start
    logits = product(w, design.T)
    value = loss(w, logits)
    first = w, logits, value, jnp.int32(0), jnp.full_like(value, jnp.inf)
    return lax.while_loop(lambda c: (c[3] < _STEPS) & (c[4] > _TOLERANCE * c[2]), newton, first)[0]
