"""HSINet-CRF's smoothing along the edges of a view, for any classifier."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from hsijax.ops import feature_kernel, local_mean_field, neighbour_steps
from hsijax.ops.spatial.crf import unary_of
from hsijax.ops.spatial.edges import typical_step
from hsijax.settings import Table, setting
from hsijax.smoothers.guided import Guided
from hsijax.stage import Halo, Probabilities, State, Tile, register


@register("edge_crf")
class EdgeCRF(Guided):
    """A Potts CRF whose links weaken as ``exp(-d / (contrast * typical))``.

    ``d`` is the mean squared difference of two pixels in the guide.
    """

    search: ClassVar[Table] = {"weight": {"between": [1, 100], "steps": 5}}

    weight: float = setting(10.0, at_least=0, traced=True)  #: the neighbours' pull
    contrast: float = setting(3.0, above=0, traced=True)  #: the larger, the less edges count
    sigma: float = setting(4.0, above=0, traced=True)  #: the reach, in pixels
    #: A pixel is linked to those at these distances, in eight directions.
    distances: tuple[int, ...] = setting((1, 2, 4), at_least=1, at_most=32, each="ring")
    iterations: int = setting(10, at_least=0, at_most=50)  #: mean-field updates

    def fit(self, key: Array, tile: Tile) -> State:
        return {"typical": typical_step(neighbour_steps(tile.views[self.guide], tile.valid))}

    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities:
        kernel = jnp.array([[self.weight], [self.contrast * state["typical"]], [self.sigma]])
        graph = tile.views[self.guide], tile.valid, self.distances
        links = feature_kernel(*graph, weights=kernel[0], widths=kernel[1], sigmas=kernel[2])
        unary = unary_of(probabilities)
        return local_mean_field(unary, tile.valid, links, self.distances, self.iterations)

    def halo(self, state: State) -> Halo:
        return Halo(self.iterations * max(self.distances), floats=8 * len(self.distances))

    @property
    def strength(self) -> float:
        return self.weight * self.sigma
