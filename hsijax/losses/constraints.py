"""HSINet's three constraints, and the guard without which constant features would meet them.

Each is a mean over pixels and channels, where the paper has sums.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from hsijax.nn import Levels
from hsijax.ops import Superpixels, nearest, squared_distances
from hsijax.ops.moments import mean, second_moment
from hsijax.shapes import Image, Mask, Points

_GRAPH, _NEIGHBOURS = 256, 5  # pixels of a step in the first constraint's graph, and their links


def subpixel_pixel(subpixel: Points, pixel: Points, present: Bool[Array, " n"], k: int) -> Array:
    """Equation 5: pixels that are near in subpixel features should be near in pixel features."""
    subpixel, count = lax.stop_gradient(subpixel), len(present)
    index = nearest(subpixel, subpixel, present, k + 1)[1]
    linked = jnp.zeros((count, count), bool).at[jnp.arange(count)[:, None], index].set(True)
    linked = (linked | linked.T) & present & present[:, None]
    weights = linked * jnp.exp(-squared_distances(subpixel, subpixel) / subpixel.shape[1])
    total = jnp.sum(weights * squared_distances(pixel, pixel)) / 2
    return total / (pixel.shape[1] * jnp.maximum(present.sum(), 1))


def pixel_superpixel(pixel: Image, groups: Superpixels, valid: Mask) -> Array:
    """Equation 6: a pixel should be like the mean of its superpixel."""
    return mean(jnp.square(pixel - groups.mean(pixel)), valid).mean()


def superpixel_superpixel(levels: Levels, valid: Mask) -> Array:
    """Equation 7: the two superpixels of a pixel should agree, once they have one width."""
    first, second = levels.superpixels
    return mean(jnp.square(first.mean(levels.projected) - second.mean(levels.pixel)), valid).mean()


def collapse(features: Image, valid: Mask) -> Array:
    """The distance of the covariance from the identity: 1 if constant, 0 if whitened."""
    covariance = second_moment(features - mean(features, valid), valid)
    identity = jnp.eye(len(covariance), dtype=covariance.dtype)
    return jnp.square(covariance - identity).sum() / len(identity)


def penalty(
    key: Array, levels: Levels, valid: Mask, weights: tuple[float, ...], guard: float
) -> Array:
    total = guard * collapse(levels.pixel, valid)
    if weights[0]:
        picked = jax.random.randint(key, (_GRAPH,), 0, valid.size)
        subpixel, pixel = (x.reshape(valid.size, -1)[picked] for x in levels[:2])
        total += weights[0] * subpixel_pixel(subpixel, pixel, valid.ravel()[picked], _NEIGHBOURS)
    if levels.superpixels:
        total += weights[1] * pixel_superpixel(levels.pixel, levels.superpixels[1], valid)
        total += weights[2] * superpixel_superpixel(levels, valid)
    return total
