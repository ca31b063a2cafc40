"""Local and global consistency, on any features."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from hsijax.ops import moments, nearest, neighbour_graph, spread
from hsijax.ops.chunks import map_pixels
from hsijax.ops.solvers.propagation import QUERIES
from hsijax.settings import setting
from hsijax.stage import NO_SEED, Classifier, Examples, Probabilities, State, Tile, register

_ASKED = 3  # stored pixels that a pixel takes its scores from


@register("lgc")
class LGC(Classifier):
    """Labels spread over a graph of the scene's pixels, which are stored with their scores.

    A pixel takes the scores of the nearest stored ones, by inverse squared distance. So one that
    is in the graph gets its own.
    """

    costly: ClassVar[bool] = True
    refitted: ClassVar[bool] = True

    neighbours: int = setting(20, at_least=1, at_most=100)  #: the links of each pixel
    alpha: float = setting(0.99, above=0, at_most=0.9999, traced=True)  #: the share that spreads
    iterations: int = setting(60, at_least=1, traced=True)  #: rounds of spreading
    #: The graph holds the labelled pixels, and at most this many others.
    nodes: int = setting(10_000, at_least=1)

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        image, train = self.joined(tile), examples.train
        centre = moments.mean(image, tile.valid)
        free = (tile.valid & (tile.seeded(train).seeds == NO_SEED)).ravel()
        others = jnp.argsort(jax.random.uniform(key, free.shape) - free)[: self.nodes]
        present = jnp.concatenate([train.present, free[others]])
        points = [image[train.rows, train.cols], image.reshape(len(free), -1)[others]]
        stored = jnp.where(present[:, None], jnp.concatenate(points) - centre, 0)

        labels = train.one_hot(examples.n_classes)
        # A class of many labels would otherwise flood the graph.
        seeds = jnp.pad(
            labels * jax.lax.rsqrt(labels.sum(axis=0) + 1e-6), ((0, len(others)), (0, 0))
        )
        graph = neighbour_graph(stored, present, self.neighbours)
        scores = spread(seeds, *graph, self.alpha, self.iterations)
        # A part of the graph that no label reaches is not stored: its pixels ask the nearest part.
        totals = scores.sum(axis=1, keepdims=True)
        reached = present & (totals[:, 0] > 1e-30)
        scores = jnp.where(reached[:, None], scores / totals, 0)
        return {"centre": centre, "points": stored, "scores": scores, "reached": reached}

    def apply(self, state: State, tile: Tile) -> Probabilities:
        points, scores, reached = (jnp.asarray(state[k]) for k in ("points", "scores", "reached"))

        def classify(pixels: Array) -> Array:
            squared, index = nearest(pixels - state["centre"], points, reached, _ASKED)
            shares = (squared.min(axis=1, keepdims=True) + 1e-12) / (squared + 1e-12)
            found = (shares[..., None] * scores[index]).sum(axis=1)
            return found / found.sum(axis=1, keepdims=True)

        return map_pixels(classify, self.joined(tile), QUERIES)
