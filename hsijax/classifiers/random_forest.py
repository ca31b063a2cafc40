"""The random forest: grown by scikit-learn, kept as arrays, and walked by JAX."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hsijax.classifiers.host import training_table
from hsijax.ops.chunks import map_pixels
from hsijax.ops.padding import padded_size
from hsijax.settings import setting
from hsijax.stage import Classifier, Examples, Probabilities, State, Tile, register


@register("random_forest")
class RandomForest(Classifier):
    """The mean of the leaves that a pixel reaches, with balanced classes."""

    host: ClassVar[bool] = True

    trees: int = setting(200, at_least=1)  #: how many trees are grown
    min_leaf: int = setting(1, at_least=1)  #: the fewest training pixels in a leaf

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        from sklearn.ensemble import RandomForestClassifier

        forest = RandomForestClassifier(
            self.trees,
            min_samples_leaf=self.min_leaf,
            class_weight="balanced",
            random_state=seed_of(key),
        ).fit(*training_table(self, tile, examples))
        trees = [estimator.tree_ for estimator in forest.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees)])
        size = padded_size(int(roots[-1]), 4096)  # forests of about one size share a program
        # A leaf leads to itself, so that every pixel can take the same number of steps.
        children = np.repeat(np.arange(size, dtype=np.int32)[:, None], 2, axis=1)
        feature, threshold = np.zeros(size, np.int32), np.zeros(size)
        votes = np.zeros((size, examples.n_classes), np.float32)
        for root, tree in zip(roots, trees, strict=False):
            inner = np.flatnonzero(tree.children_left >= 0)
            children[root + inner] = (
                root + np.stack([tree.children_left, tree.children_right], axis=1)[inner]
            )
            feature[root + inner] = tree.feature[inner]
            threshold[root + inner] = tree.threshold[inner]
            votes[root : root + tree.node_count, forest.classes_] = tree.value[:, 0]
        rounded = threshold.astype(np.float32)  # down, so that `x > threshold` keeps its answer
        return {
            "roots": roots[:-1].astype(np.int32),
            "children": children,
            "feature": feature,
            "threshold": np.where(rounded > threshold, np.nextafter(rounded, -np.inf), rounded),
            "votes": votes,
            "depth": np.int32(max(tree.max_depth for tree in trees)),
        }

    def apply(self, state: State, tile: Tile) -> Probabilities:
        return _walk(state, list(self.inputs(tile).values()))


def seed_of(key: Array) -> int:
    return int(jax.random.bits(key, dtype=jnp.uint32))


@jax.jit
def _walk(state: State, views: list[Array]) -> Array:
    def classify(views: list[Array]) -> Array:
        pixels = jnp.concatenate(views, axis=1)

        def descend(_: Array, nodes: Array) -> Array:
            values = jnp.take_along_axis(pixels, state["feature"][nodes], axis=1)
            return state["children"][nodes, (values > state["threshold"][nodes]).astype(jnp.int32)]

        roots = jnp.broadcast_to(state["roots"], (len(pixels), len(state["roots"])))
        return state["votes"][lax.fori_loop(0, state["depth"], descend, roots)].mean(axis=1)

    return map_pixels(classify, views, chunk=256)
