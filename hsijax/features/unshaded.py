"""Two stages that discount what a change of light does to a spectrum."""

import jax.numpy as jnp
from jax import Array

from hsijax.features.projections import warn_if_unlike
from hsijax.features.scalers import unit_length
from hsijax.features.spectral import Spectral
from hsijax.ops import Projection, moments, neighbours_are_alike
from hsijax.ops.chunks import map_pixels
from hsijax.ops.moments import product
from hsijax.ops.projections import leading, noise_fraction_axes
from hsijax.settings import Table, setting
from hsijax.shapes import Image
from hsijax.stage import State, Tile, register


@register("unshaded_bands")
class UnshadedBands(Spectral):
    """Standardised bands, shrunk along the direction in which brightness moves the mean spectrum.

    A change of brightness by ``light`` then moves a pixel less far than the spread in all other
    directions together. The stage is linear.
    """

    light: float = setting(0.2, at_least=0, traced=True)  #: a share of the brightness

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        centre, deviation = moments.mean_and_deviation(image, tile.valid)
        brighter, total = centre / deviation, jnp.isfinite(deviation).sum(dtype=image.dtype)
        along = unit_length(brighter)
        own = moments.mean(
            image, tile.valid, lambda x: product(x - centre, (along / deviation)[:, None]) ** 2
        ).sum()
        rest = jnp.maximum(total - own, 0.01 * total + 1e-30)  # one band has no other direction
        kept = 1 / jnp.sqrt(1 + jnp.square(self.light * brighter).sum() / rest)
        return {"centre": centre, "gain": 1 / deviation, "along": along, "cut": 1 - kept}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        standard = (image - state["centre"]) * state["gain"]
        # As a sum over the bands, this stage would take a CPU three times as long.
        along = product(standard, state["along"][:, None])
        return standard - along * (state["cut"] * state["along"])


@register("unshaded_mnf")
class UnshadedMNF(Spectral):
    """A pixel's log brightness, then the MNF components of its spectrum at unit length.

    Plain MNF magnifies directions of little noise, and a change of light may run along one. Here
    brightness is divided by ``sqrt(variance + light^2)``. A tilt of the spectrum, a flat offset and
    a tilted one, each of size ``haze``, count as noise, and as variance when components are scaled.
    """

    components: int = setting(24, at_least=2)  #: at most, with the brightness
    light: float = setting(0.2, at_least=0, traced=True)  #: a share of the brightness
    haze: float = setting(0.05, at_least=0, traced=True)  #: a share of the mean spectrum

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        lengths, shapes = jnp.linalg.norm(image, axis=-1, keepdims=True), unit_length(image)
        alike, mean = neighbours_are_alike(image, tile.valid), moments.mean(shapes, tile.valid)
        index = jnp.arange(len(mean), dtype=mean.dtype)
        last = jnp.where(mean != 0, index, 0).max()  # the bands after it are padding
        tilt = 2 * index / jnp.maximum(last, 1) - 1
        flat = jnp.where(index <= last, jnp.abs(mean).sum() / (last + 1), 0)
        hazes = self.haze * jnp.stack([mean * tilt, flat, flat * tilt])
        along = unit_length(mean)
        hazes -= jnp.outer(product(hazes, along), along)  # scaling to unit length removes that part

        def axes_of(centred: Image, valid: Array, shifts: Array) -> tuple[Array, Array]:
            return noise_fraction_axes(centred, valid, alike, shifts)

        centre, axes = leading(axes_of, shapes, tile.valid, self.components - 1, True, hazes)
        dark = 0.01 * moments.mean(lengths, tile.valid) + 1e-30
        level, deviation = moments.mean_and_deviation(jnp.log(lengths + dark), tile.valid)
        return {
            "centre": centre,
            "axes": axes / jnp.sqrt(1 + jnp.square(product(hazes, axes)).sum(axis=0))[None],
            "dark": dark,
            "level": level,
            "gain": 1 / jnp.hypot(deviation, self.light),
            "alike": alike,
        }

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        def project(pixels: Array) -> Array:
            lengths = jnp.linalg.norm(pixels, axis=-1, keepdims=True)
            brightness = (jnp.log(lengths + state["dark"]) - state["level"]) * state["gain"]
            shape = Projection(state["centre"], state["axes"])(unit_length(pixels))
            return jnp.concatenate([brightness, shape], axis=-1)

        return map_pixels(project, image)

    def describe(self, state: State) -> Table:
        warn_if_unlike(state)
        return {}
