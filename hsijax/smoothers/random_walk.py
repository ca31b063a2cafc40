"""A random walk on the pixel grid, from the classifier's probabilities and the training pixels."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from hsijax.ops import neighbour_steps, random_walk
from hsijax.ops.spatial.edges import Links, typical_step
from hsijax.scene.labels import MAX_CLASSES
from hsijax.settings import setting
from hsijax.smoothers.guided import Guided
from hsijax.stage import NO_SEED, Halo, Probabilities, State, Tile, register


@register("random_walk")
class RandomWalk(Guided):
    """Each pixel takes the classes at which a walk from it ends.

    A link weighs ``1 / (1 + (d / (contrast * typical))^2) + leak``, where ``d`` is the two pixels'
    mean squared difference in the view ``guide``. A walk ends with odds ``prior`` at any pixel, on
    its probabilities, and with odds ``seeds`` at a training pixel, on its label. A class with more
    training pixels catches more walks, so its label counts less: by the root of their number.
    """

    paddable: ClassVar[bool] = True

    guide: str = "guide"  #: the view whose edges it follows
    prior: float = setting(0.001, at_least=1e-5, traced=True)  #: the smaller, the longer a walk
    seeds: float = setting(10.0, at_least=0, traced=True)  #: the pull of training pixels
    contrast: float = setting(0.3, above=0, traced=True)  #: the larger, the less edges count
    leak: float = setting(0.003, at_least=0, traced=True)  #: the weight left across an edge

    def fit(self, key: Array, tile: Tile) -> State:
        differences = neighbour_steps(tile.views[self.guide], tile.valid)
        typical = typical_step(differences)
        degree = 2 * jnp.stack(self._links(differences, typical)).sum() / tile.valid.sum()
        seeded = (tile.seeds != NO_SEED) & tile.valid
        counts = jnp.zeros(MAX_CLASSES, jnp.float32).at[tile.seeds].add(seeded)
        logs = jnp.log(jnp.maximum(counts, 1))
        weights = jnp.exp((logs.sum() / jnp.maximum((counts > 0).sum(), 1) - logs) / 2)
        return {"typical": typical, "degree": degree, "weights": weights}

    def apply(self, state: State, probabilities: Probabilities, tile: Tile) -> Probabilities:
        links = self._links(neighbour_steps(tile.views[self.guide], tile.valid), state["typical"])
        seeded = (tile.seeds != NO_SEED) & (self.seeds > 0)
        labels = jax.nn.one_hot(tile.seeds, probabilities.shape[-1], dtype=probabilities.dtype)
        if "weights" in state:  # models before version 6 have none
            labels *= jnp.asarray(state["weights"])[tile.seeds][..., None]
        targets = jnp.where(
            seeded[..., None], labels, jnp.where(tile.valid[..., None], probabilities, 0)
        )
        pull = jnp.where(seeded, self.seeds, self.prior)
        ends = random_walk(targets, pull, links, slowest=self.prior / (state["degree"] + 0.1))
        # The solver's error is about this floor, so the logarithm of less would be noise.
        ends = jnp.maximum(ends, 0) + 1e-3
        return ends / ends.sum(axis=-1, keepdims=True)

    def halo(self, state: State) -> Halo:
        """Three times the distance over which a walk is likely to have ended."""
        reach = math.sqrt((float(state["degree"]) + 0.1) / 4 / self.prior)
        return Halo(math.ceil(3 * reach) + 4, exact=False)

    @property
    def strength(self) -> float:
        return 1 / self.prior

    def _links(self, differences: Links, typical: Array) -> Links:
        def link(d: Array) -> Array:
            weight = 1 / (1 + jnp.square(d / (self.contrast * typical)))
            return jnp.where(jnp.isfinite(d), weight + self.leak, 0)

        down, across = map(link, differences)
        return down, across
