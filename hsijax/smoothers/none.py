"""The smoother that does nothing, so that smoothing at all can be a choice."""

from typing import ClassVar

from hsijax.parallel.programs import calls_compiled
from hsijax.stage import Probabilities, Smoother, State, Tile, register


@register("none")
class NoSmoothing(Smoother):
    """Leaves the classifier's probabilities as they are."""

    paddable: ClassVar[bool] = True

    @calls_compiled
    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities:
        return probabilities
