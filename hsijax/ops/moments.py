"""Means and covariances over the valid pixels of an image."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hsijax.shapes import Image, Mask


def product(a: Array, b: Array) -> Array:
    """A matrix product in full float32, which accelerators would otherwise round."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def floating(values: Any) -> Array:
    """In float32, or in float64 if it is that and JAX allows it."""
    values = jnp.asarray(values)
    return values if values.dtype == jnp.float64 else values.astype(jnp.float32)


def mean(image: Image, valid: Mask) -> Float[Array, " bands"]:
    # Row sums first: one long float32 sum loses digits.
    total = jnp.where(valid[..., None], image, 0).sum(axis=1).sum(axis=0)
    return total / jnp.maximum(valid.sum(), 1).astype(total.dtype)


def mean_and_deviation(image: Image, valid: Mask) -> tuple[Array, Array]:
    """A band that varies by no more than rounding gets an infinite deviation: it scales to zero."""
    centre = mean(image, valid)
    deviation = jnp.sqrt(mean(jnp.square(image - centre), valid))
    return centre, jnp.where(deviation > 1e-5 * jnp.abs(centre), deviation, jnp.inf)


def second_moment(image: Image, valid: Mask) -> Float[Array, "bands bands"]:
    """The mean of ``x x^T``: the covariance, if the image is centred."""
    pixels = jnp.where(valid[..., None], image, 0).reshape(-1, image.shape[-1])
    return product(pixels.T, pixels) / jnp.maximum(valid.sum(), 1)


def batch_moments(x: Array, axis_name: str | None = None) -> tuple[Array, Array]:
    """The mean and covariance of a batch's pixels, which may be split evenly over a mapped axis."""

    def averaged(values: Array) -> Array:
        return lax.pmean(values, axis_name) if axis_name else values

    centre = averaged(x.reshape(-1, x.shape[-1]).mean(axis=0))
    pixels = x.reshape(-1, x.shape[-1]) - centre[None]
    return centre, averaged(product(pixels.T, pixels) / len(pixels))
