"""HybridSN, whose neighbouring patches share their convolutions in a map."""

import jax
from jax import Array

from hsijax.classifiers.patch_networks.base import PatchNetwork
from hsijax.nn import hybridsn
from hsijax.ops.patches import map_windows
from hsijax.settings import setting
from hsijax.stage import Probabilities, State, Tile, register


@register("hybridsn")
class HybridSN(PatchNetwork):
    """3D and then 2D convolutions on a patch, which zeros pad to 9 x 9 and to 13 channels."""

    patch: int = setting(9, at_least=1, at_most=127)  #: the side of a patch
    #: The channels of the three 3D convolutions, and of the one in 2D.
    filters: tuple[int, ...] = setting((8, 16, 32, 64), at_least=1, each="layer", length=(4, 4))
    hidden: tuple[int, ...] = setting((256, 128), at_least=1)  #: the dense layers' widths
    dropout: float = setting(0.4, at_least=0, at_most=0.95)  #: the share of dense units dropped

    def network(self, classes: int) -> hybridsn.HybridSN:
        return hybridsn.HybridSN(self.patch, classes, self.filters, self.hidden, self.dropout)

    def apply(self, state: State, tile: Tile) -> Probabilities:
        if self.patch < hybridsn.SMALLEST or self.patching != "centre":
            return super().apply(state, tile)

        def classify(window: Array) -> Array:  # neighbouring patches share their convolutions
            network = self.network(len(state["labels"]))
            return jax.nn.softmax(network.apply(state["variables"], window[None])[0])

        rows, cols = tile.valid.shape
        return map_windows(classify, self.padded(tile), self.patch - 1, 64)[:rows, :cols]
