"""Mean-field inference in a fully connected CRF with a Gaussian kernel on position."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float

from hsijax.ops.compiler import stored
from hsijax.ops.smoothing.gaussian import Form, Planes, filter_planes, form_for

_LOG_ZERO = -1e30  # finite, so that a pixel with no possible class is uniform rather than NaN
_CHECK_EVERY = 3  # iterations between two tests for convergence


def mean_field(
    probabilities: Float[ArrayLike, "rows cols classes"],
    weight: float | Array = 3.0,
    sigma: float | Array = 3.0,
    iterations: int = 30,
    *,
    mask: ArrayLike | None = None,
    normalize: bool = True,
    tolerance: float = 0.0,
    form: Form | None = None,
) -> Float[Array, "rows cols classes"]:
    """Marginals of the dense Potts CRF: from ``Q = P``, repeat ``Q = softmax(log P + weight S Q)``.

    ``S = D^-1/2 K D^-1/2``, where ``K_ij = exp(-|p_i - p_j|^2 / (2 sigma^2))`` and ``D`` holds its
    row sums, as in pydensecrf. A class of probability zero stays at zero.

    Args:
        mask: ``(rows, cols)``, true for valid pixels. The others send no message, may hold NaN,
            and come back as zeros.
        normalize: If false, ``S = K``, as EarthMapper's equation 3 is printed.
        tolerance: If positive, stop early once no marginal moves by more than this. Reverse-mode
            ``grad`` needs the default.
        form: ``form_for(s)`` of a number ``s`` like ``sigma``. It only matters for a traced
            sigma, which otherwise takes the slower dense form.
    """
    probabilities = jnp.asarray(probabilities, jnp.float32)
    if probabilities.ndim != 3:
        raise ValueError(f"probabilities must be (rows, cols, classes), not {probabilities.shape}")
    shape = probabilities.shape[:2]
    valid = jnp.ones(shape, bool) if mask is None else jnp.asarray(mask, bool)
    if valid.shape != shape:
        raise ValueError(f"mask is {valid.shape} but the probabilities are {shape}")
    return _mean_field(
        probabilities,
        valid,
        jnp.float32(weight),
        jnp.float32(sigma),
        form=form or form_for(sigma),
        iterations=iterations,
        normalize=normalize,
        tolerance=tolerance,
    )


@partial(jax.jit, static_argnames=("form", "iterations", "normalize", "tolerance"))
def _mean_field(
    probabilities: Array,
    valid: Array,
    weight: Array,
    sigma: Array,
    *,
    form: Form,
    iterations: int,
    normalize: bool,
    tolerance: float,
) -> Array:
    rows, cols, _ = probabilities.shape
    valid = valid[:, None, :]
    prior = jnp.where(valid, probabilities.swapaxes(1, 2), 0)
    unary = unary_of(prior)
    scale = valid.astype(jnp.float32)
    if normalize:
        # A valid pixel's row sum holds its own term, so it is at least 1.
        scale *= lax.rsqrt(jnp.where(valid, filter_planes(scale, sigma, form), 1))
    margins = form.margins(rows, cols)
    corner = tuple(before for before, _ in margins)

    # The loop carries D^-1/2 Q inside its margins, and updates that buffer in place.
    def step(_: Array, sent: Planes) -> Planes:
        marginals = update(unary, lambda: weight * scale * form(sent, sigma, rows), scale)
        return lax.dynamic_update_slice(sent, marginals, corner)

    sent = jnp.pad(prior * scale, margins)
    unscale = 1 / jnp.where(valid, scale, 1)
    if tolerance > 0:
        sent = _until_still(step, sent, iterations, tolerance * jnp.min(1 / unscale))
    else:
        sent = lax.fori_loop(0, iterations, step, sent)
    return (lax.dynamic_slice(sent, corner, prior.shape) * unscale).swapaxes(1, 2)


def unary_of(probabilities: Array) -> Array:
    possible = probabilities > 0
    return jnp.where(possible, jnp.log(jnp.where(possible, probabilities, 1)), _LOG_ZERO)


def update(unary: Planes, messages: Callable[[], Planes], scale: Array) -> Planes:
    """The step of every CRF here: ``scale * softmax(unary + messages())``."""
    logits = stored(lambda: unary + messages())
    peak = stored(lambda: _over_classes(jnp.maximum, lax.stop_gradient(logits)))
    odds = jnp.exp(logits - peak)
    return odds * (scale / _over_classes(jnp.add, odds))


def _over_classes(combine: Any, planes: Planes) -> Float[Array, "rows 1 cols"]:
    # Spelled out as slices, XLA's CPU backend fuses this; its own reduction is ten times slower.
    if planes.shape[1] > 32:
        return combine.reduce(planes, axis=1, keepdims=True)
    return reduce(combine, [planes[:, k : k + 1] for k in range(planes.shape[1])])


def _until_still(
    step: Callable[[Array, Planes], Planes], start: Planes, iterations: int, tolerance: Array
) -> Planes:
    def advance(carry: tuple[Array, Planes, Array]) -> tuple[Array, Planes, Array]:
        done, before, _ = carry
        until = jnp.minimum(done + _CHECK_EVERY, iterations)
        after = lax.fori_loop(done, until, step, before)
        return until, after, jnp.max(jnp.abs(after - before))

    def moving(carry: tuple[Array, Planes, Array]) -> Array:
        return (carry[0] < iterations) & (carry[2] > tolerance)

    return lax.while_loop(moving, advance, (jnp.int32(0), start, jnp.float32(jnp.inf)))[1]
