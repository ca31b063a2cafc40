"""The smoother that does nothing, so that smoothing at all can be a choice."""

from dataclasses import dataclass

from hsijax.stage import Probabilities, Smoother, State, Tile, register


@register("none")
@dataclass(frozen=True, kw_only=True)
class NoSmoothing(Smoother):
    """Leaves the classifier's probabilities as they are."""

    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities:
        return probabilities
