"""Smoothing that stops at edges: the recursive domain-transform filter, and a random walk."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hsijax.shapes import Image, Mask, Scalar, checked

#: A value between each pixel and the one above it, and the one to its left.
Links = tuple[Float[Array, "rows cols"], Float[Array, "rows cols"]]


@checked
def neighbour_steps(guide: Image, valid: Mask) -> Links:
    """The mean squared difference to each neighbour; infinite where there is no valid pair."""

    def along(axis: int) -> Array:
        squared = jnp.mean(jnp.square(jnp.diff(guide, axis=axis)), axis=-1)
        pair = valid[1:] & valid[:-1] if axis == 0 else valid[:, 1:] & valid[:, :-1]
        margin = [(1, 0), (0, 0)] if axis == 0 else [(0, 0), (1, 0)]
        return jnp.pad(jnp.where(pair, squared, jnp.inf), margin, constant_values=jnp.inf)

    return along(0), along(1)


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

    def sweeps(image: Image, keep: Array) -> Image:
        """Down and up again, in place: a scan would clear and copy the image for each."""
        last = len(image) - 1

        def blend(turn: Array, carry: tuple[Image, Array]) -> tuple[Image, Array]:
            image, previous = carry
            row = last - jnp.abs(last - turn)
            share = keep[jnp.where(turn > last, row + 1, row)]
            blended = image[row] + share[:, None] * (previous - image[row])
            return lax.dynamic_update_index_in_dim(image, blended, row, axis=0), blended

        return lax.fori_loop(1, 2 * last + 1, blend, (image, image[0]))[0]

    def one_round(index: Array, image: Image) -> Image:
        reach = sigma * math.sqrt(3 / (4**rounds - 1)) * 2.0 ** (rounds - 1 - index)
        # Finite, or a gap's share of exactly zero would still give a gradient of NaN.
        down, across = (jnp.exp(-math.sqrt(2) / reach * jnp.minimum(d, 1e12)) for d in distances)
        down, across = down.astype(image.dtype), across.astype(image.dtype)
        return sweeps(sweeps(image, down).swapaxes(0, 1), across.T).swapaxes(0, 1)

    return lax.fori_loop(0, rounds, one_round, jnp.asarray(image))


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
    ``pull``. The solver is Chebyshev's iteration with Jacobi scaling: unlike conjugate gradients it
    sums nothing over the image, so a step is one stencil. It is tuned for a ratio ``slowest`` of
    pull to the sum of a pixel's links. Regions with a smaller one still converge, more slowly.
    For ``grad``, ``slowest`` must not be traced.
    """
    above, left = links
    below, right = jnp.roll(above, -1, axis=0), jnp.roll(left, -1, axis=1)
    diagonal = above + below + left + right + pull

    # Planes of (rows, channels, cols) inside a border of zeros: each neighbour is a plain slice.
    shares = [(link / diagonal)[:, None] for link in (above, below, left, right)]
    start = targets.swapaxes(1, 2).astype(jnp.result_type(targets, diagonal))
    source = start * (pull / diagonal)[:, None]
    radius = jnp.asarray(1 / (1 + slowest), start.dtype)  # of the eigenvalues of a Jacobi step

    def step(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, move, momentum = carry
        neighbours = x[:-2, :, 1:-1], x[2:, :, 1:-1], x[1:-1, :, :-2], x[1:-1, :, 2:]
        jacobi = sum((share * n for share, n in zip(shares, neighbours, strict=True)), source)
        move = (momentum - 1) * move + momentum * (jacobi - x[1:-1, :, 1:-1])
        moved = lax.dynamic_slice(x, (1, 0, 1), start.shape) + move
        momentum = 1 / (1 - radius**2 * jnp.where(index == 0, 0.5, momentum / 4))
        return lax.dynamic_update_slice(x, moved, (1, 0, 1)), move, momentum

    with jax.ensure_compile_time_eval():  # a known number of steps can be differentiated
        count = jnp.ceil(math.log(2 / tolerance) / jnp.arccosh(1 + slowest)).astype(jnp.int32)
    bordered = jnp.pad(start, ((1, 1), (0, 0), (1, 1)))
    first = bordered, jnp.zeros_like(start), jnp.ones_like(radius)
    return lax.fori_loop(0, count, step, first)[0][1:-1, :, 1:-1].swapaxes(1, 2)
