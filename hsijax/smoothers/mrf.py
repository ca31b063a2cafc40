"""EarthMapper's grid MRF."""

from typing import ClassVar

import numpy as np

from hsijax.ops.spatial.graph_cut import potts_labels
from hsijax.settings import Table, setting
from hsijax.stage import Halo, Probabilities, Smoother, State, Tile, register


@register("mrf")
class MRF(Smoother):
    """A Potts model over four neighbours, minimised by graph cuts.

    A cut gives labels only, so the probabilities are each pixel's given its neighbours' labels.
    """

    host: ClassVar[bool] = True
    costly: ClassVar[bool] = True
    refitted: ClassVar[bool] = True
    search: ClassVar[Table] = {"cost": {"between": [1e-3, 1e3], "steps": 10, "refine": 30}}

    cost: float = setting(1.0, at_least=0)  #: the penalty on two neighbours that differ

    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities:
        from scipy.special import softmax

        valid = np.asarray(tile.valid)
        logits = np.log(np.fmax(np.where(valid[..., None], probabilities, 1), 1e-12))
        cut = potts_labels(-logits, self.cost, valid)
        labels = np.eye(logits.shape[-1])[cut] * valid[..., None]
        around = np.pad(labels, ((1, 1), (1, 1), (0, 0)))
        agreeing = around[:-2, 1:-1] + around[2:, 1:-1] + around[1:-1, :-2] + around[1:-1, 2:]
        logits += self.cost * agreeing
        # The cut's label stays on top, also where rounding or the limit on sweeps left a near tie.
        logits = np.where(labels > 0, logits.max(axis=-1, keepdims=True) + 1e-2, logits)
        return softmax(logits, axis=-1).astype(np.float32)

    def halo(self, state: State) -> Halo:
        return Halo(32, exact=False)

    @property
    def strength(self) -> float:
        return self.cost
