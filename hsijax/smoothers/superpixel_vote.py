"""Voting within superpixels, for any classifier."""

import jax.numpy as jnp

from hsijax.ops import superpixels
from hsijax.settings import setting
from hsijax.smoothers.guided import Guided
from hsijax.stage import Halo, Probabilities, State, Tile, register


@register("superpixel_vote")
class SuperpixelVote(Guided):
    """The mean probabilities of a pixel's superpixels, on two grids that lie half a cell apart."""

    cell: int = setting(12, at_least=4, at_most=32)  #: the side of a cell, in pixels
    superpixels: int = setting(4, at_least=1, at_most=16)  #: the most in each cell

    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities:
        votes = jnp.where(tile.valid[..., None], probabilities, 0)
        first, second = (
            superpixels(tile.views[self.guide], tile.valid, self.cell, self.superpixels, shift)
            for shift in (0, self.cell // 2)
        )
        return (first.mean(votes) + second.mean(votes)) / 2

    def halo(self, state: State) -> Halo:
        return Halo(self.cell - 1, stride=self.cell)

    @property
    def strength(self) -> float:
        return self.cell**2 / self.superpixels
