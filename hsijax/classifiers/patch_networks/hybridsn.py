"""HybridSN, whose neighbouring patches share their convolutions in a map."""

from dataclasses import dataclass
from typing import Any

import jax
from jax import Array

from hsijax.classifiers.patch_networks.base import PatchNetwork
from hsijax.errors import InputError
from hsijax.nn import hybridsn
from hsijax.ops.patches import map_windows
from hsijax.settings import setting
from hsijax.stage import Probabilities, State, Tile, register


@register("hybridsn")
@dataclass(frozen=True, kw_only=True)
class HybridSN(PatchNetwork):
    """Patches below 9 x 9 and inputs below 13 channels are padded with zeros."""

    patch: int = setting(9, at_least=1, at_most=127)
    #: Of the three 3D convolutions, and of the one in 2D.
    filters: tuple[int, ...] = setting((8, 16, 32, 64), at_least=1)
    hidden: tuple[int, ...] = setting((256, 128), at_least=1)
    dropout: float = setting(0.4, at_least=0, at_most=0.95)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.filters) != 4:
            raise InputError(f"hybridsn.filters needs 4 numbers, not {len(self.filters)}.")

    def network(self, classes: int) -> Any:
        return hybridsn.HybridSN(self.patch, classes, self.filters, self.hidden, self.dropout)

    def apply(self, state: State, tile: Tile) -> Probabilities:
        if self.patch < hybridsn.SMALLEST or self.patching != "centre":
            return super().apply(state, tile)

        def classify(window: Array) -> Array:  # neighbouring patches share their convolutions
            network = self.network(len(state["labels"]))
            return jax.nn.softmax(network.apply(state["variables"], window[None])[0])

        rows, cols = tile.valid.shape
        return map_windows(classify, self.padded(tile), self.patch - 1, 64)[:rows, :cols]
