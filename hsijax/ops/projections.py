"""Linear projections of an image onto a few components: PCA and MNF."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from hsijax.errors import InputError, warn
from hsijax.ops import moments
from hsijax.ops.chunks import sum_rows
from hsijax.ops.moments import product, second_moment
from hsijax.ops.padding import MANY_BANDS
from hsijax.shapes import Image, Mask, checked

UNLIKE_NEIGHBOURS = (
    "Neighbouring pixels are no more alike than any two, as in a table of spectra, so MNF cannot "
    "tell noise from signal. It gives principal components instead."
)
_NEIGHBOURS = (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])
_SUBSPACE = 256  # directions, among which the components of very many channels are sought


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

    Where neighbours are no more alike than any two pixels, as in a table of spectra, it is ``pca``.
    A warning says so, but not under a transformation: there, ask ``neighbours_are_alike``.
    """
    alike = neighbours_are_alike(image, valid)
    if not isinstance(alike, jax.core.Tracer) and not alike:
        warn(UNLIKE_NEIGHBOURS)
    return leading(partial(noise_fraction_axes, alike=alike), image, valid, components, whiten)


@checked
@jax.jit
def neighbours_are_alike(image: Image, valid: Mask) -> Bool[Array, ""]:
    """Whether adjacent pixels are correlated beyond chance, on average over the channels.

    The correlation must pass ``0.02 + 3 / sqrt(pairs)``, which is at least three deviations of its
    value on shuffled pixels.
    """
    centre, deviation = moments.mean_and_deviation(image, valid)

    def products(strip: Image, valid: Mask, own: Mask) -> Array:
        strip = jnp.where(valid[..., None], strip - centre, 0)
        after = jnp.pad(strip, ((0, 1), (0, 1), (0, 0)))
        return (own[..., None] * strip * (after[1:, :-1] + after[:-1, 1:])).sum(axis=(0, 1))

    pairs = sum(jnp.sum(valid[a] & valid[b], dtype=image.dtype) for a, b in _NEIGHBOURS)
    together = sum_rows(products, image, valid, reach=1)
    channels = jnp.isfinite(deviation).sum(dtype=image.dtype)
    return (together / deviation**2).sum() > channels * (0.02 * pairs + 3 * jnp.sqrt(pairs))


def principal_axes(centred: Image, valid: Mask) -> tuple[Array, Array]:
    return jnp.linalg.eigh(second_moment(centred, valid))


def noise_fraction_axes(
    centred: Image, valid: Mask, alike: bool | Array = True, shifts: Array | None = None
) -> tuple[Array, Array]:
    """Unless neighbours are ``alike``, the noise is taken to be white, which gives PCA.

    Each row of ``shifts`` is a change of a spectrum, whose outer product is added to the noise.
    """
    gain = 1 / moments.mean_and_deviation(centred, valid)[1]
    steps = jnp.outer(gain, gain) * _step_moments(centred, valid)
    # The floor covers bands that are copies or blends of others, which float32 cannot resolve.
    floor = 1e-5 * jnp.eye(len(gain), dtype=gain.dtype)
    noise, directions = jnp.linalg.eigh(steps / 4 + floor)
    white = jnp.diag(1 / jnp.where(gain > 0, gain, 1))
    unmix = jnp.where(alike, directions / jnp.sqrt(jnp.maximum(noise, 1e-5)), white)

    def noisier(unmix: Array, shift: Array) -> tuple[Array, None]:
        seen = product(shift * gain, unmix) * alike
        root = jnp.sqrt(1 + jnp.square(seen).sum())
        return unmix - jnp.outer(product(unmix, seen), seen) / (root * (1 + root)), None

    if shifts is not None:  # one by one: in a sum, float32 would lose the noise beside them
        unmix, _ = lax.scan(noisier, unmix, shifts)
    unmix *= gain[:, None]
    variances, axes = jnp.linalg.eigh(second_moment(centred, valid, partial(product, b=unmix)))
    return variances, product(unmix, axes)


def _step_moments(image: Image, valid: Mask) -> Float[Array, "bands bands"]:
    """The second moments of the steps down and across, added.

    Summed by parts, that is one product and not two: of the image with its Laplacian.
    """
    pairs = (jnp.sum(valid[a] & valid[b], dtype=image.dtype) for a, b in _NEIGHBOURS)
    shares = [1 / jnp.maximum(count, 1) for count in pairs]

    def summed(strip: Image, valid: Mask, own: Mask) -> Array:
        strip = jnp.where(valid[..., None], strip, 0)
        around, laplacian = jnp.pad(strip, ((1, 1), (1, 1), (0, 0))), jnp.zeros_like(strip)
        down, across = ((valid[a] & own[b]).astype(strip.dtype) for a, b in _NEIGHBOURS)
        for links, margins, neighbour in (
            (shares[0] * down, ((1, 0), (0, 0)), around[:-2, 1:-1]),
            (shares[0] * down, ((0, 1), (0, 0)), around[2:, 1:-1]),
            (shares[1] * across, ((0, 0), (1, 0)), around[1:-1, :-2]),
            (shares[1] * across, ((0, 0), (0, 1)), around[1:-1, 2:]),
        ):
            laplacian += jnp.pad(links, margins)[..., None] * (strip - neighbour)
        return product(strip.reshape(own.size, -1).T, laplacian.reshape(own.size, -1))

    return sum_rows(summed, image, valid, reach=1)


def leading(
    axes_of: Callable[..., tuple[Array, Array]],
    image: Image,
    valid: Mask,
    components: int,
    whiten: bool,
    *spectra: Array,
) -> Projection:
    """``axes_of(centred, valid, *spectra)`` gives variances in ascending order, and their columns.

    It holds several matrices of channels by channels, each 400 MB at 10,000 channels. So very many
    are first reduced to the directions of most variance.
    """
    centre, size = moments.mean(image, valid), max(_SUBSPACE, 2 * components)
    if image.shape[-1] > max(MANY_BANDS, size):
        centred = jnp.where(valid[..., None], image - centre, 0)
        basis = _subspace(centred.reshape(valid.size, -1), size)
        reduced = (product(values, basis) for values in spectra)
        variances, axes = axes_of(product(centred, basis), valid, *reduced)
        axes = product(basis, axes)
    else:
        variances, axes = axes_of(image - centre, valid, *spectra)
    variances, axes = (x[..., ::-1][..., :components] for x in (variances, axes))
    # An eigenvector's sign is arbitrary, so fix it: other rounding must not flip a feature.
    axes *= jnp.sign(jnp.take_along_axis(axes, jnp.abs(axes).argmax(axis=0)[None], axis=0))
    if whiten:
        real = variances > 1e-7 * variances[0]  # the rest is rounding, which must not be raised
        axes *= jnp.where(real, 1 / jnp.sqrt(jnp.where(real, variances, 1)), 0)
    return Projection(centre, axes)


def _subspace(pixels: Array, size: int) -> Float[Array, "channels size"]:
    """By subspace iteration from a random start. Columns beyond the pixels' rank are zero."""
    basis = jax.random.normal(jax.random.key(0), (pixels.shape[1], size), pixels.dtype)
    for _ in range(3):
        basis = jnp.linalg.qr(product(product(pixels, basis).T, pixels).T)[0]
    variances = jnp.square(product(pixels, basis)).sum(axis=0, keepdims=True)
    return basis * (variances > 1e-10 * variances.max())
