"""Linear projections of an image onto a few components: PCA and MNF."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from hsijax.errors import InputError
from hsijax.ops import moments
from hsijax.ops.moments import product, second_moment
from hsijax.shapes import Image, Mask, checked


class Projection(NamedTuple):
    """``(x - centre) @ axes``. Call it on an image or on pixels."""

    centre: Float[Array, " channels"]  #: the mean of the valid pixels
    axes: Float[Array, "channels components"]  #: the strongest first

    def __call__(self, x: Array) -> Array:
        if x.shape[-1:] != self.centre.shape:
            wanted = f"(..., channels={len(self.centre)})"
            raise InputError(f"Projection: x must have the shape {wanted}, but has {x.shape}.")
        return product(x - self.centre, self.axes)


@checked
def pca(image: Image, valid: Mask, components: int, *, whiten: bool = True) -> Projection:
    """The directions of most variance, at most one a channel. ``whiten`` gives unit variance."""
    return leading(principal_axes, image, valid, components, whiten)


@checked
def mnf(image: Image, valid: Mask, components: int, *, whiten: bool = True) -> Projection:
    """Minimum noise fraction: the directions of most signal to noise.

    Noise is estimated from the differences of neighbouring pixels. Unless whitened, each component
    is in units of its noise. There is at most one for each channel.
    """
    return leading(noise_fraction_axes, image, valid, components, whiten)


def principal_axes(centred: Image, valid: Mask) -> tuple[Array, Array]:
    return jnp.linalg.eigh(second_moment(centred, valid))


def noise_fraction_axes(centred: Image, valid: Mask) -> tuple[Array, Array]:
    gain = 1 / moments.mean_and_deviation(centred, valid)[1]
    image = centred * gain
    pairs = [(np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])]
    steps = [
        second_moment(image[a] - image[b], valid[a] & valid[b]) for a, b in pairs if valid[a].size
    ]
    # The floor covers bands that are copies or blends of others, which float32 cannot resolve.
    floor = 1e-5 * jnp.eye(len(gain), dtype=gain.dtype)
    noise, directions = jnp.linalg.eigh(sum(steps) / 4 + floor)
    unmix = directions / jnp.sqrt(jnp.maximum(noise, 1e-5))
    whitened = product(image.reshape(-1, len(gain)), unmix).reshape(image.shape)
    variances, axes = principal_axes(whitened, valid)
    return variances, gain[:, None] * product(unmix, axes)


def leading(
    axes_of: Callable[..., Any], image: Image, valid: Mask, components: int, whiten: bool
) -> Projection:
    """``axes_of(centred, valid)`` gives variances in ascending order, and their columns."""
    centre = moments.mean(image, valid)
    variances, axes = (x[..., ::-1][..., :components] for x in axes_of(image - centre, valid))
    # An eigenvector's sign is arbitrary, so fix it: other rounding must not flip a feature.
    axes *= jnp.sign(jnp.take_along_axis(axes, jnp.abs(axes).argmax(axis=0)[None], axis=0))
    if whiten:
        real = variances > 1e-7 * variances[0]  # the rest is rounding, which must not be raised
        axes *= jnp.where(real, 1 / jnp.sqrt(jnp.where(real, variances, 1)), 0)
    return Projection(centre, axes)
