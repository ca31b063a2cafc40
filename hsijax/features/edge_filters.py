"""Smoothing within fields but not across their borders."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.ops import domain_transform, neighbour_steps
from hsijax.ops.spatial.edges import Links, typical_step
from hsijax.parallel.pixel_blocks import on_one_cpu
from hsijax.parallel.programs import Kind, calls_compiled, compiled, kind_for
from hsijax.settings import setting
from hsijax.shapes import Image, Mask, Scalar
from hsijax.stage import Feature, Halo, State, Tile, register


@register("edge_preserving")
class EdgePreserving(Feature):
    """The recursive domain-transform filter, guided by the image's first channels.

    Two neighbours lie ``1 + (sigma / steps) * (d / typical) ** power`` apart, where ``d`` is their
    mean squared difference in the guide. The scene's own typical ``d`` makes that free of units.
    """

    paddable: ClassVar[bool] = True

    sigma: float = setting(10.0, above=0, traced=True)  #: the reach over flat ground, in pixels
    steps: float = setting(4.0, above=0, traced=True)  #: the reach in typical differences
    power: float = setting(1.0, above=0, traced=True)  #: the larger, the sharper edges stay
    guide: int = setting(8, at_least=1)  #: how many channels show where the edges are
    #: Smooth the guide itself first, with this sigma, so that noise does not pass for edges.
    calm: float = setting(0.0, at_least=0)
    guide_only: bool = False  #: return only the guide's channels

    @calls_compiled
    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        guide, typical = self._guide(image), compiled(_typical, _kind_of_links(tile))
        state = {"raw": typical(guide, tile.valid)}
        return state | {"calmed": typical(self._calmed(state, guide, tile), tile.valid)}

    @calls_compiled
    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        guide = self._guide(image)
        image, guide = guide if self.guide_only else image, self._calmed(state, guide, tile)
        return _filter(image, guide, tile, state["calmed"], self.sigma, self.steps, self.power)

    def halo(self, state: State) -> Halo:
        """Three times the reach over ground that is somewhat smoother than is typical."""
        reach = self.sigma / (1 + 0.75 * self.sigma / self.steps)
        return Halo(math.ceil(3 * max(reach, self.calm)), exact=False)

    def _guide(self, image: Image) -> Image:
        if on_one_cpu():
            return jax.device_put(np.asarray(image)[..., : self.guide])
        return image[..., : self.guide]

    def _calmed(self, state: State, guide: Image, tile: Tile) -> Image:
        if not self.calm:
            return guide
        return _filter(guide, guide, tile, state["raw"], self.calm, self.calm, 1)


def _kind_of_links(tile: Tile) -> Kind:
    return kind_for(tile.valid.size, "tiny", "quick")


def _typical(guide: Image, valid: Mask) -> Array:
    return typical_step(neighbour_steps(guide, valid))


def _filter(image: Image, guide: Image, tile: Tile, typical: Array, *settings: Scalar) -> Image:
    """Whole numbers among the settings would make another program."""
    sigma, steps, power = (1.0 * setting for setting in settings)
    links = guide, tile.valid, typical, sigma / steps, power
    distances = compiled(_distances, _kind_of_links(tile))(*links)
    return compiled(_swept, kind_for(tile.valid.size))(image, tile.valid, distances, sigma)


def _distances(guide: Image, valid: Mask, typical: Array, scale: Array, power: Array) -> Links:
    down, across = (1 + scale * (d / typical) ** power for d in neighbour_steps(guide, valid))
    return down, across


def _swept(image: Image, valid: Mask, distances: Links, sigma: Array) -> Image:
    return domain_transform(jnp.where(valid[..., None], image, 0), distances, sigma)
