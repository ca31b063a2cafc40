"""A CRF with Gaussian kernels on features. They are not separable, so each pixel has few links."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from hsijax.ops.compiler import bilinear
from hsijax.ops.moments import product
from hsijax.ops.spatial.crf import update
from hsijax.ops.spatial.gaussian import Planes
from hsijax.ops.spatial.superpixels import Superpixels
from hsijax.shapes import Image, Mask, checked

Distances = tuple[int, ...]
Kernel = Float[Array, "links rows one cols"]


def offsets(distances: Distances) -> np.ndarray:
    """Eight directions, at each distance."""
    ring = [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b]
    return np.concatenate([distance * np.array(ring) for distance in distances])


@checked
def feature_kernel(
    features: Image,
    valid: Mask,
    distances: Distances,
    *,
    weights: Float[Array, " kernels"],
    widths: Float[Array, " kernels"],
    sigmas: Float[Array, " kernels"],
) -> Kernel:
    """The sum over kernels of ``weight * near * exp(-d / width)``, between valid pixels.

    ``d`` is the features' mean squared difference. ``near`` is a Gaussian of the offset with
    deviation ``sigma``, scaled to a sum of 1 over a pixel's links.
    """
    reach, (rows, cols) = max(distances), valid.shape
    planes = jnp.where(valid[..., None], features, 0).swapaxes(1, 2)
    padded, inside = _padded(planes, reach), _padded(valid[:, None], reach)
    near = jax.nn.softmax(-np.square(offsets(distances)).sum(axis=1)[:, None] / (2 * sigmas**2), 0)

    def link(inputs: tuple[Array, Array]) -> Array:
        (row, col), shares = inputs
        at = reach + row, np.int32(0), reach + col
        other, pair = (lax.dynamic_slice(x, at, (rows, x.shape[1], cols)) for x in (padded, inside))
        d = jnp.square(planes - other).mean(axis=1, keepdims=True)
        kernels = (weights[k] * shares[k] * jnp.exp(-d / widths[k]) for k in range(len(weights)))
        return sum(kernels) * (pair & valid[:, None])

    return lax.map(link, (offsets(distances).astype(np.int32), near)).astype(planes.dtype)


@checked
def local_mean_field(
    unary: Float[Array, "rows cols classes"],
    valid: Mask,
    links: Kernel,
    distances: Distances,
    iterations: int,
    *,
    compatibility: Float[Array, "classes classes"] | None = None,
    pulls: Sequence[tuple[Superpixels, Float[Array, "rows cols 1"]]] = (),
) -> Float[Array, "rows cols classes"]:
    """From ``Q = softmax(unary)``, repeat ``Q = softmax(unary + K Q C + sum of pull * mean Q)``.

    ``K`` holds the symmetric ``links``, ``C`` is the identity unless given, and each mean is over
    the pixel's superpixel. Invalid pixels send nothing, and come back as zeros.
    """
    unary = jnp.where(valid[..., None], unary, 0).swapaxes(1, 2)
    scale = valid[:, None].astype(unary.dtype)

    def messages(marginals: Planes) -> Planes:
        total = _send(links.astype(unary.dtype), marginals, distances)
        if compatibility is not None:
            total = product(total.swapaxes(1, 2), compatibility).swapaxes(1, 2)
        for groups, pull in pulls:
            total += (pull * groups.mean(marginals.swapaxes(1, 2))).swapaxes(1, 2)
        return total

    def step(_: Array, marginals: Planes) -> Planes:
        return update(unary, partial(messages, marginals), scale).astype(unary.dtype)

    start = scale * jax.nn.softmax(unary, axis=1)
    return lax.fori_loop(0, iterations, step, start).swapaxes(1, 2)


def _forward(links: Array, planes: Planes, static: Distances) -> Planes:
    reach, (rows, _, cols) = max(static), planes.shape
    padded = _padded(planes, reach)
    shifted = (
        padded[row : row + rows, :, col : col + cols] for row, col in offsets(static) + reach
    )
    return reduce(jnp.add, (links[k] * other for k, other in enumerate(shifted)))


def _by_links(above: Planes, planes: Planes, distances: Distances) -> Array:
    padded = _padded(planes, max(distances))

    def by_link(corner: Array) -> Array:
        other = lax.dynamic_slice(padded, (corner[0], np.int32(0), corner[1]), planes.shape)
        return (above * other).sum(axis=1, keepdims=True)

    return lax.map(by_link, (offsets(distances) + max(distances)).astype(np.int32))


# The links are symmetric, so the transpose is the same stencil and needs no scatter.
_send: Callable[..., Planes] = bilinear(
    "send", _forward, _by_links, lambda above, links, _, d: _send(links, above, d)
)


def _padded(planes: Array, reach: int) -> Array:
    return jnp.pad(planes, ((reach, reach), (0, 0), (reach, reach)))
