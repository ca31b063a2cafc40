"""Smoothing within fields but not across their borders."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from hsijax.ops import domain_transform, neighbour_steps
from hsijax.ops.smoothing.edges import typical_step
from hsijax.settings import setting
from hsijax.shapes import Image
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

    def fit(self, key: Array, image: Image, tile: Tile) -> State:
        state = {"raw": typical_step(neighbour_steps(image[..., : self.guide], tile.valid))}
        calmed = neighbour_steps(self._guide(state, image, tile), tile.valid)
        return state | {"calmed": typical_step(calmed)}

    def apply(self, state: State, image: Image, tile: Tile) -> Image:
        links = neighbour_steps(self._guide(state, image, tile), tile.valid)
        down, across = (
            1 + self.sigma / self.steps * (d / state["calmed"]) ** self.power for d in links
        )
        image = image[..., : self.guide] if self.guide_only else image
        return domain_transform(
            jnp.where(tile.valid[..., None], image, 0), (down, across), self.sigma
        )

    def halo(self, state: State) -> Halo:
        """Three times the reach over ground that is somewhat smoother than is typical."""
        reach = self.sigma / (1 + 0.75 * self.sigma / self.steps)
        return Halo(math.ceil(3 * max(reach, self.calm)), exact=False)

    def _guide(self, state: State, image: Image, tile: Tile) -> Image:
        guide = jnp.where(tile.valid[..., None], image[..., : self.guide], 0)
        if not self.calm:
            return guide
        down, across = (1 + d / state["raw"] for d in neighbour_steps(guide, tile.valid))
        return domain_transform(guide, (down, across), self.calm)
