"""Kernel ridge regression: exact with its leave-out predictions, and linear in the examples."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PyTree

from hsijax.ops.moments import product
from hsijax.shapes import Scalar, checked

_CHUNK = 2048
_BLOCKS, _BLOCKED_FROM = 4, 512  # of the landmarks


@checked
def solve_leaving_out(
    kernel: Float[Array, "n n"],
    targets: Float[Array, "n k"],
    ridge: ArrayLike,
    groups: Int[Array, " n"],
    present: Bool[Array, " n"],
) -> tuple[Float[Array, "n k"], Float[Array, "n k"]]:
    """The coefficients, and each example's prediction by the fit that lacks its whole group.

    ``ridge`` is one number, or one for each example. With ``H = (K + diag(ridge))^-1`` and
    ``a = H y``, the residuals of a left-out group ``g`` are ``H_gg^-1 a_g``. For a group of one
    that is the usual ``a_i / H_ii``.
    """
    identity, both = jnp.eye(len(kernel), dtype=kernel.dtype), present[:, None] & present[None]
    targets = jnp.where(present[:, None], targets, 0)
    root = _inverse_root(jnp.where(both, kernel, 0) + jnp.reshape(ridge, (-1, 1)) * identity)
    coefficients = product(root.T, product(root, targets))
    together = (both & (groups[:, None] == groups[None])) | (identity > 0)

    def of_groups() -> Array:
        blocks = jnp.where(together, product(root.T, root), 0)
        return cho_solve((_cholesky(blocks), True), coefficients)

    def of_singles() -> Array:
        return coefficients / jnp.square(root).sum(axis=0)[:, None]

    return coefficients, targets - lax.cond(together.sum() > len(kernel), of_groups, of_singles)


def solve_on_landmarks(
    kernel: Callable[[Array], Array],
    landmark_kernel: Float[Array, "m m"],
    points: Float[Array, "n d"],
    targets: Float[Array, "n k"],
    weights: Float[Array, " n"],
    ridge: Scalar,
) -> Float[Array, "m k"]:
    """Nyström's form: weighted ridge regression within the span of ``m`` landmarks.

    ``kernel(points)`` is their kernel with the landmarks. Time is linear in ``n``, and the
    ``n x m`` matrix is never held.
    """
    identity = jnp.eye(len(landmark_kernel), dtype=jnp.result_type(points))
    root = _inverse_root(landmark_kernel + 1e-3 * identity)

    def chunked(values: Array) -> Array:
        padded = jnp.pad(values, ((0, -len(values) % _CHUNK), (0, 0)))
        return padded.reshape(-1, _CHUNK, values.shape[1])

    # The root is triangular and the Gram matrix symmetric, so blocks save a quarter of the time.
    size = -(-len(identity) // _BLOCKS) if len(identity) >= _BLOCKED_FROM else len(identity)
    blocks = [slice(start, start + size) for start in range(0, len(identity), size)]

    roots = [root[own, : own.stop] for own in blocks]

    def add(sums: tuple[list[Array], Array], chunk: list[Array]) -> tuple[PyTree, None]:
        x, y, scale = chunk
        values = kernel(x) * scale
        parts = [product(own, values[:, : own.shape[1]].T) for own in roots]
        rows = [jnp.hstack([product(a, b.T) for b in parts[: k + 1]]) for k, a in enumerate(parts)]
        moment = jnp.vstack([product(part, y * scale) for part in parts])
        return ([*map(jnp.add, sums[0], rows)], sums[1] + moment), None

    rows = [ridge * identity[own, : own.stop] for own in blocks]
    start = rows, jnp.zeros((len(identity), targets.shape[1]), identity.dtype)
    chunks = [chunked(values) for values in (points, targets, jnp.sqrt(weights)[:, None])]
    (rows, moment), _ = lax.scan(add, start, chunks)
    lower = jnp.vstack([jnp.pad(own, ((0, 0), (0, len(identity) - own.shape[1]))) for own in rows])
    factor = lax.linalg.cholesky(lower, symmetrize_input=False)  # it reads only that triangle
    return product(root.T, cho_solve((factor, True), moment))


def nonnegative_least_squares(gram: Float[Array, "k k"], moment: Float[Array, " k"]) -> Array:
    """Minimise ``w^T gram w / 2 - moment^T w`` over ``w >= 0``, by Nesterov's method."""
    rate = 1 / jnp.abs(gram).sum(axis=1).max()

    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        last, ahead = carry
        new = jnp.maximum(ahead - rate * (product(gram, ahead) - moment), 0)
        return new, new + index / (index + 3) * (new - last)

    return lax.fori_loop(0, 500, step, (jnp.zeros_like(moment),) * 2)[0]


def _inverse_root(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return solve_triangular(_cholesky(matrix), identity, lower=True)


def _cholesky(symmetric: Array) -> Array:
    return lax.linalg.cholesky(symmetric.T, symmetrize_input=False)  # in LAPACK's own order
