"""Mean-field inference in a fully connected CRF with a Gaussian kernel on position."""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Float

from hsijax.ops.compiler import one_by_one, stored
from hsijax.ops.moments import floating
from hsijax.ops.platforms import by_platform
from hsijax.ops.spatial import gaussian
from hsijax.ops.spatial.gaussian import EDGES, Dense, Form, Planes, filter_planes, form_for
from hsijax.shapes import Scalar, checked

_LOG_ZERO = -1e30  # finite, so that a pixel with no possible class is uniform rather than NaN
#: A traced sigma takes the form of the next of these, or of the last, as the program runs.
_SIGMAS = (1.09, 2.3, 3.04, *EDGES)
_CHECK_EVERY = 3  # iterations between two tests for convergence


@checked
def mean_field(
    probabilities: Float[ArrayLike, "rows cols classes"],
    weight: Scalar = 3.0,
    sigma: Scalar = 3.0,
    iterations: int = 30,
    *,
    mask: Bool[ArrayLike, "rows cols"] | None = None,
    normalize: bool = True,
    tolerance: float = 0.0,
    form: Form | None = None,
) -> Float[Array, "rows cols classes"]:
    """Marginals of the dense Potts CRF: from ``Q = P``, repeat ``Q = softmax(log P + weight S Q)``.

    ``S = D^-1/2 K D^-1/2``, where ``K_ij = exp(-|p_i - p_j|^2 / (2 sigma^2))`` and ``D`` holds its
    row sums, as in pydensecrf. A class of probability zero stays at zero.

    Args:
        probabilities: Not logits: a negative value counts as zero. An unmasked NaN spreads to all.
        weight: How strongly neighbours draw a pixel to their classes.
        sigma: Their reach, in pixels.
        iterations: Of the update.
        mask: True for valid pixels. The others send no message, may hold NaN,
            and come back as zeros.
        normalize: If false, ``S = K``, as EarthMapper's equation 3 is printed.
        tolerance: If positive, stop early once no marginal moves by more than this. Reverse-mode
            ``grad`` needs the default.
        form: For a traced sigma, ``form_for(s)`` of a number like it. Without that, a CPU compiles
            nine forms and picks one as it runs, and derivatives take the slower dense form.
    """
    probabilities = floating(probabilities)
    valid = jnp.ones(probabilities.shape[:2], bool) if mask is None else jnp.asarray(mask, bool)
    numbers = (jnp.asarray(x, probabilities.dtype).reshape(()) for x in (weight, sigma))
    form = form or (None if isinstance(sigma, jax.core.Tracer) else form_for(sigma))
    options = iterations, normalize, tolerance
    return _dispatch(probabilities, valid, *numbers, form=form, options=options)


@partial(jax.jit, static_argnames=("form", "options"))
def _dispatch(*arrays: Array, form: Form | None, options: tuple[int, bool, float]) -> Array:
    def solver(form: Form) -> Callable[..., Array]:
        return lambda *arrays: _solve(*arrays, form, *options)

    def by_sigma(*arrays: Array) -> Array:
        solvers = [solver(form_for(sigma)) for sigma in _SIGMAS]
        return lax.switch(jnp.sum(arrays[-1] > np.array(_SIGMAS[:-1], "f4")), solvers, *arrays)

    own, other = solver(form or Dense()), solver(gaussian.on_accelerator(form or Dense()))
    if isinstance(form, gaussian.Stencil):
        other = partial(
            lax.platform_dependent, tpu=other, default=solver(gaussian.PlainStencil(form.radius))
        )
    on_cpu = own if form or sum(arrays[1].shape) <= 128 else by_sigma
    return one_by_one(partial(by_platform, cpu=own, other=other), on_cpu)(*arrays)


@partial(jax.jit, static_argnums=(4, 5, 6, 7))
def _solve(
    probabilities: Array,
    valid: Array,
    weight: Array,
    sigma: Array,
    form: Form,
    iterations: int,
    normalize: bool,
    tolerance: float,
) -> Array:
    rows, cols, _ = probabilities.shape
    valid = valid[:, None, :]
    prior = jnp.where(valid, probabilities.swapaxes(1, 2), 0)
    unary = unary_of(prior)
    scale = valid.astype(prior.dtype)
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
    peak = stored(lambda: _over_classes(jnp.maximum, jnp.max, lax.stop_gradient(logits)))
    odds = jnp.exp(logits - peak)
    return odds * (scale / _over_classes(jnp.add, jnp.sum, odds))


def _over_classes(
    combine: Callable[[Array, Array], Array], whole: Callable[..., Array], planes: Planes
) -> Float[Array, "rows 1 cols"]:
    at_once = partial(whole, planes, axis=1, keepdims=True)

    # Spelled out as slices, XLA's CPU backend fuses this; its own reduction is ten times slower.
    def sliced() -> Array:
        return reduce(combine, [planes[:, k : k + 1] for k in range(planes.shape[1])])

    return at_once() if planes.shape[1] > 32 else by_platform(cpu=sliced, other=at_once)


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

    first = jnp.int32(0), start, jnp.array(jnp.inf, start.dtype)
    return lax.while_loop(moving, advance, first)[1]
