"""Smoothing that stops at edges: the recursive domain-transform filter, and a random walk."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hsijax.ops.platforms import by_platform
from hsijax.shapes import Image, Mask, Scalar, checked

#: A value between each pixel and the one above it, and the one to its left.
Links = tuple[Float[Array, "rows cols"], Float[Array, "rows cols"]]
#: The walk's red pixels, its black pixels, and the momentum of the next step.
_Walk = tuple[Array, Array, Array]


@checked
@jax.jit
def neighbour_steps(guide: Image, valid: Mask) -> Links:
    """The mean squared difference to each neighbour; infinite where there is no valid pair."""

    def along(axis: int) -> Array:
        squared = jnp.mean(jnp.square(jnp.diff(guide, axis=axis)), axis=-1)
        pair = valid[1:] & valid[:-1] if axis == 0 else valid[:, 1:] & valid[:, :-1]
        margin = [(1, 0), (0, 0)] if axis == 0 else [(0, 0), (1, 0)]
        return jnp.pad(jnp.where(pair, squared, jnp.inf), margin, constant_values=jnp.inf)

    return along(0), along(1)


@jax.jit
def typical_step(links: Links) -> Array:
    """The geometric mean of the steps: as robust to edges as their median, and needs no sort."""
    squared = jnp.stack(links)
    usable = jnp.isfinite(squared) & (squared > 0)
    return jnp.exp(jnp.log(jnp.where(usable, squared, 1)).sum() / jnp.maximum(usable.sum(), 1))


@checked
def domain_transform(image: Image, distances: Links, sigma: Scalar, rounds: int = 3) -> Image:
    """Gastal and Oliveira's recursive filter, over neighbours that lie ``distances`` apart.

    Each round sweeps down, up, right and left, with half the reach of the round before. The rounds'
    variances add up to ``sigma^2``.
    """

    def filtered(one_round: Callable[..., Image], image: Image, *distances: Array) -> Image:
        def step(index: Array, image: Image) -> Image:
            reach = sigma * math.sqrt(3 / (4**rounds - 1)) * 2.0 ** (rounds - 1 - index)
            # Finite, or a gap's share of exactly zero would still give a gradient of NaN.
            keep = (jnp.exp(-math.sqrt(2) / reach * jnp.minimum(d, 1e12)) for d in distances)
            return one_round(image, *(own.astype(image.dtype) for own in keep))

        return lax.fori_loop(0, rounds, step, image)

    def on_cpu(image: Image, *distances: Array) -> Image:
        # At a round width, the pixels of a column would evict each other from the cache.
        margins = (0, 0), (0, 1 - (cols := image.shape[1]) % 2)
        wider = (jnp.pad(own, margins, constant_values=jnp.inf) for own in distances)
        return filtered(_line_by_line, jnp.pad(image, (*margins, (0, 0))), *wider)[:, :cols]

    other = partial(filtered, _by_doubling)
    return by_platform(jnp.asarray(image), *distances, cpu=on_cpu, other=other)


def _line_by_line(image: Image, down: Array, across: Array) -> Image:
    """A round's four sweeps, where a pixel keeps a share of the one before it."""

    def sweeps(image: Image, keep: Array, axis: int) -> Image:
        """There and back, in place: a scan would copy the image, and so would a transpose."""
        last, line_of = len(keep) - 1, partial(lax.dynamic_index_in_dim, axis=axis, keepdims=False)

        def blend(turn: Array, carry: tuple[Image, Array]) -> tuple[Image, Array]:
            image, previous = carry
            line = last - jnp.abs(last - turn)
            share, own = keep[jnp.where(turn > last, line + 1, line)], line_of(image, line)
            blended = own + share[:, None] * (previous - own)
            return lax.dynamic_update_index_in_dim(image, blended, line, axis), blended

        return lax.fori_loop(1, 2 * last + 1, blend, (image, line_of(image, 0)))[0]

    return sweeps(sweeps(image, down, axis=0), across.T, axis=1)


def _by_doubling(image: Image, down: Array, across: Array) -> Image:
    """The same sweeps for an accelerator, in ``log2(side)`` passes over the whole image each.

    A sweep is the recurrence ``y[i] = (1 - k[i]) x[i] + k[i] y[i - 1]``. After pass ``p`` each
    pixel holds the terms of the ``2^p`` pixels before it, and the product of their ``k`` (Hillis
    and Steele). ``lax.associative_scan`` does less arithmetic, but compiles seven times as long.
    """

    def sweep(image: Image, keep: Array, axis: int, direction: int) -> Image:
        def double(power: Array, carry: tuple[Image, Array]) -> tuple[Image, Array]:
            total, keep = carry
            before, kept = (jnp.roll(x, direction * (1 << power), axis) for x in carry)
            return total + keep * before, keep * kept

        passes = (image.shape[axis] - 1).bit_length()
        return lax.fori_loop(0, passes, double, ((1 - keep) * image, keep), unroll=2)[0]

    for axis, keep in enumerate((down.at[0].set(0), across.at[:, 0].set(0))):
        # The first pixel keeps nothing, which also cancels whatever rolls around the border.
        image = sweep(image, keep[..., None], axis, 1)
        image = sweep(image, jnp.roll(keep, -1, axis)[..., None], axis, -1)
    return image


@checked
def random_walk(
    targets: Image,
    pull: Float[Array, "rows cols"],
    links: Links,
    *,
    slowest: Scalar,
    tolerance: float = 0.03,
) -> Image:
    """Solve ``(L + diag(pull)) X = pull * targets``, where ``L`` is the Laplacian of ``links``.

    ``X`` is the mean target at the end of a walk that steps along links and stops with odds
    ``pull``. The solver is Golub and Varga's cyclic Chebyshev iteration: the two colours of a
    chessboard take turns, which halves the work. Unlike conjugate gradients it sums nothing over
    the image, so a step is one stencil. It is tuned for a ratio ``slowest`` of pull to the sum of
    a pixel's links. Regions with a smaller one still converge, more slowly.
    For ``grad``, ``slowest`` must not be traced.
    """
    (rows, cols), (above, left) = pull.shape, links
    below, right = jnp.roll(above, -1, axis=0), jnp.roll(left, -1, axis=1)
    diagonal = above + left + right + below + pull
    # With an odd width, the colours alternate in reading order, and a neighbour is a plain shift.
    height, width = rows + rows % 2, cols | 1
    size, border = height * width // 2, width // 2 + 1

    def by_colour(image: Array) -> Array:
        image = jnp.pad(image, ((0, height - rows), (0, width - cols), (0, 0)))
        # Fused with the padding, a GPU's index of the row overflows 32 bits on large images.
        return lax.optimization_barrier(image).reshape(size, 2, -1).swapaxes(0, 1)

    shares = jnp.stack([above, left, right, below, pull], axis=-1) / diagonal[..., None]
    shares = by_colour(shares)
    start = by_colour(targets.astype(jnp.result_type(targets, diagonal)))
    radius = jnp.asarray(1 / (1 + slowest), start.dtype)  # of the eigenvalues of a Jacobi step

    with jax.ensure_compile_time_eval():  # a known number of steps can be differentiated
        count = jnp.ceil((math.log(2 / tolerance) / jnp.arccosh(1 + slowest) + 1) / 2)
        count = count.astype(jnp.int32)

    def step(index: Array, walk: _Walk) -> _Walk:
        def relax(colour: int, own: Array, other: Array, momentum: Array) -> Array:
            firsts = (border + colour + shift for shift in (-border, -1, 0, border - 1))
            terms = [*(other[first : first + size] for first in firsts), start[colour]]
            jacobi = sum(shares[colour, :, k, None] * term for k, term in enumerate(terms))
            old = lax.dynamic_slice_in_dim(own, border, size)
            return lax.dynamic_update_slice_in_dim(own, old + momentum * (jacobi - old), border, 0)

        red, black, momentum = walk
        red = relax(0, red, black, momentum)
        momentum = 1 / (1 - radius**2 * jnp.where(index == 0, 0.5, momentum / 4))
        black = relax(1, black, red, momentum)
        return red, black, 1 / (1 - radius**2 * momentum / 4)

    red, black = jnp.pad(start, ((0, 0), (border, border), (0, 0)))
    ends = lax.fori_loop(0, count, step, (red, black, jnp.ones_like(radius)))[:2]
    joined = jnp.stack([end[border:-border] for end in ends], axis=1)
    return joined.reshape(height, width, -1)[:rows, :cols]
