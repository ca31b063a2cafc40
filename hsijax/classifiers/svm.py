"""The support vector machine: fitted by libsvm, kept and applied as arrays."""

import warnings
from itertools import combinations
from typing import ClassVar, Literal

import numpy as np
from jax import Array

from hsijax.classifiers.host import training_table
from hsijax.settings import Table, setting
from hsijax.splits import thin
from hsijax.stage import Classifier, Examples, State, Tile, register

_PRECOMPUTED = 4000  # up to here one matrix product beats libsvm's own kernel loop
_SLOPE = 3.0  # of a pair's sigmoid: a pixel on the margin gets 0.95
_CHUNK = 4096
_CHECKED = 500  # training pixels, on which each pair's bias is checked


@register("svm")
class SVM(Classifier):
    """One-against-one SVMs with balanced classes.

    Each pair's decision passes through a fixed sigmoid, and the pairs are coupled in closed form:
    ``p_i = 1 / (1 + sum_j exp(-3 d_ij))``, normalised. Platt's fit of each sigmoid would need
    inner folds that few labels cannot fill; the pipeline's temperature calibrates instead.
    """

    host: ClassVar[bool] = True
    search: ClassVar[Table] = {
        "C": {"between": [2.0**-9, 2.0**15], "steps": 7, "refine": 4, "within": 8},
        "gamma": {"between": [2.0**-15, 2.0**3], "steps": 7, "refine": 4, "within": 4},
    }

    kernel: Literal["rbf", "linear"] = "rbf"  #: ``exp(-gamma * distance^2)``, or the dot product
    #: The cost of a pixel inside the margin.
    C: float = setting(100.0, above=0)
    #: The larger, the narrower the RBF kernel.
    gamma: float = setting(0.01, above=0, unused=lambda svm: svm.kernel == "linear")

    def fit(self, key: Array, tile: Tile, examples: Examples) -> State:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.svm import SVC

        features, classes = training_table(self, tile, examples)
        centre, seen = features.mean(axis=0), np.unique(classes)
        features = features - centre
        state = {"centre": centre, "seen": np.isin(np.arange(examples.n_classes), seen)}
        if len(seen) < 2:  # a fold may leave one class
            return state | {"points": features[:1], "dual": np.zeros((1, 0)), "bias": np.zeros(0)}
        small = len(features) <= _PRECOMPUTED
        machine = SVC(
            C=self.C,
            kernel="precomputed" if small else self.kernel,
            gamma=self.gamma,
            class_weight="balanced",
            max_iter=100_000,  # a huge C on classes that overlap would run for hours
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            machine.fit(self._kernel(*[features.astype(float)] * 2) if small else features, classes)
        owner, pairs = classes[machine.support_], list(combinations(range(len(seen)), 2))
        dual, packed = np.zeros((len(owner), len(pairs)), np.float32), machine.dual_coef_
        for pair, (i, j) in enumerate(pairs):  # libsvm packs k - 1 coefficients for each vector
            dual[:, pair] = packed[j - 1] * (owner == seen[i]) + packed[i] * (owner == seen[j])
        sign = -1 if len(seen) == 2 else 1  # scikit-learn flips the one decision of two classes
        bias = machine.intercept_.astype(np.float32)
        points = features[machine.support_]
        some = thin(classes, _CHECKED)
        unbiased = self._kernel(features[some], points) @ (sign * dual)
        bias = _parting(unbiased, sign * bias, classes[some, None] == seen)
        return state | {"points": points, "dual": sign * dual, "bias": bias}

    def apply(self, state: State, tile: Tile) -> np.ndarray:  # type: ignore[override]
        views = [
            np.asarray(view).reshape(tile.valid.size, -1) for view in self.inputs(tile).values()
        ]
        seen = np.flatnonzero(state["seen"])
        first, second = (
            np.eye(len(seen), dtype=np.float32)[side] for side in np.triu_indices(len(seen), 1)
        )
        output = np.zeros((tile.valid.size, len(state["seen"])), np.float32)
        places = np.flatnonzero(tile.valid)
        for chunk in np.split(places, range(_CHUNK, len(places), _CHUNK)):
            decisions = self.decisions(state, np.hstack([view[chunk] for view in views]))
            odds = np.exp(np.clip(-_SLOPE * decisions, -40, 40))
            coupled = 1 / (1 + odds @ first + (1 / odds) @ second)
            output[chunk[:, None], seen] = coupled / coupled.sum(axis=1, keepdims=True)
        return output.reshape(*tile.valid.shape, -1)

    def decisions(self, state: State, features: np.ndarray) -> np.ndarray:
        """One for each pair of classes, positive for the first."""
        kernel = self._kernel(features - state["centre"], state["points"])
        return kernel @ state["dual"] + state["bias"]

    def describe(self, state: State) -> Table:
        return {"support vectors": len(state["points"])}

    def _kernel(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if self.kernel == "linear":
            return a @ b.T
        squared = np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * a @ b.T
        return np.exp(np.clip(-self.gamma * squared, -50, 0))  # denormals below that are slow


def _parting(unbiased: np.ndarray, bias: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Where a pair gives all its pixels one class, the bias that lies midway between its classes.

    With a small ``C * gamma`` any bias from -1 to 1 is about as good, and libsvm's is chance. A
    search could then choose a lucky fit, whose repeat on all labels maps a single class.
    """
    first, second = (members[:, side] for side in np.triu_indices(members.shape[1], 1))
    above, own = unbiased + bias > 0, first | second
    one_sided = above.all(axis=0, where=own) | ~above.any(axis=0, where=own)
    middle = (unbiased.mean(axis=0, where=first) + unbiased.mean(axis=0, where=second)) / 2
    return np.where(one_sided, -middle, bias).astype(np.float32)
