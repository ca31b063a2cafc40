"""Means over each pixel's valid neighbours."""

from typing import ClassVar

import jax.numpy as jnp
from jax import lax

from hsijax.ops import gaussian_mean
from hsijax.ops.spatial.gaussian import radius_of
from hsijax.settings import setting
from hsijax.shapes import Image
from hsijax.stage import Feature, Halo, State, Tile, register


@register("gaussian")
class Gaussian(Feature):
    """Gaussian blurs, joined: one copy of the channels for each sigma."""

    paddable: ClassVar[bool] = True

    #: Each blur's standard deviation, in pixels.
    sigma: tuple[float, ...] = setting((1.0,), above=0, at_most=100, each="blur")

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        return jnp.concatenate([gaussian_mean(image, tile.valid, s) for s in self.sigma], axis=-1)

    def halo(self, state: State) -> Halo:
        return Halo(radius_of(max(self.sigma)))


@register("mean_pool")
class MeanPool(Feature):
    """The mean of a square around each pixel, with the scene mirrored at its borders."""

    keeps_bands: ClassVar[bool] = True

    size: int = setting(5, at_least=1, at_most=255)  #: the side of the square

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        margin = (self.size // 2, (self.size - 1) // 2)

        def total(values: Image) -> Image:
            values = jnp.pad(values, (margin, margin, (0, 0)), mode="symmetric")
            for window in ((self.size, 1, 1), (1, self.size, 1)):
                values = lax.reduce_window(values, 0.0, lax.add, window, (1, 1, 1), "VALID")
            return values

        mask = tile.valid[..., None]
        return total(jnp.where(mask, image, 0)) / jnp.maximum(total(mask.astype(image.dtype)), 1)

    def halo(self, state: State) -> Halo:
        return Halo(self.size // 2)
