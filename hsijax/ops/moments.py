"""Means and covariances over the valid pixels of an image."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Float

from hsijax.ops.chunks import sum_rows
from hsijax.shapes import Image, Mask


def product(a: Array, b: Array) -> Array:
    """A matrix product in full float32, which accelerators would otherwise round."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def floating(values: ArrayLike) -> Array:
    """In float32, or in float64 if it is that and JAX allows it."""
    values = jnp.asarray(values)
    return values if values.dtype == jnp.float64 else values.astype(jnp.float32)


def mean(
    image: Image, valid: Mask, of: Callable[[Image], Image] = jnp.asarray
) -> Float[Array, " bands"]:
    """Of the image, or ``of`` a function of each pixel, which is then never held whole."""

    def summed(strip: Image, _: Mask, own: Mask) -> Array:
        # Row sums first: one long float32 sum loses digits.
        return jnp.where(own[..., None], of(strip), 0).sum(axis=1).sum(axis=0)

    total = sum_rows(summed, image, valid)
    return total / jnp.maximum(valid.sum(), 1).astype(total.dtype)


@jax.jit  # so that the stages of a recipe share its trace
def mean_and_deviation(image: Image, valid: Mask) -> tuple[Array, Array]:
    """A band that varies by no more than rounding gets an infinite deviation: it scales to zero."""
    centre = mean(image, valid)
    deviation = jnp.sqrt(mean(image, valid, lambda strip: jnp.square(strip - centre)))
    return centre, jnp.where(deviation > 1e-5 * jnp.abs(centre), deviation, jnp.inf)


def second_moment(
    image: Image, valid: Mask, of: Callable[[Array], Array] = jnp.asarray
) -> Float[Array, "bands bands"]:
    """The mean of ``x x^T``: the covariance, if centred. ``of`` is a linear map of the pixels."""

    def summed(strip: Image, _: Mask, own: Mask) -> Array:
        pixels = of(jnp.where(own[..., None], strip, 0).reshape(own.size, -1))
        return product(pixels.T, pixels)

    return sum_rows(summed, image, valid) / jnp.maximum(valid.sum(), 1)


def batch_moments(x: Array, axis_name: str | None = None) -> tuple[Array, Array]:
    """The mean and covariance of a batch's pixels, which may be split evenly over a mapped axis."""

    def averaged(values: Array) -> Array:
        return lax.pmean(values, axis_name) if axis_name else values

    centre = averaged(x.reshape(-1, x.shape[-1]).mean(axis=0))
    pixels = x.reshape(-1, x.shape[-1]) - centre[None]
    return centre, averaged(product(pixels.T, pixels) / len(pixels))
