"""Scores of a class map against labelled pixels. Every score is a fraction."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from hsijax.manifests import Json

_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Scores:
    """A confusion matrix, true classes down and predicted ones across, and what follows from it.

    A last column counts pixels that were given no listed class. They are errors.
    """

    classes: Int[np.ndarray, " classes"]
    confusion: Float[np.ndarray, "classes classes+1"]

    @property
    def support(self) -> np.ndarray:
        return self.confusion.sum(axis=1)

    @property
    def predicted(self) -> np.ndarray:
        return self.confusion.sum(axis=0)[:-1]

    @property
    def recall(self) -> np.ndarray:
        return ratio(np.diag(self.confusion), self.support)

    @property
    def precision(self) -> np.ndarray:
        return ratio(np.diag(self.confusion), self.predicted)

    @property
    def f1(self) -> np.ndarray:
        return ratio(2 * np.diag(self.confusion), self.support + self.predicted)

    @property
    def iou(self) -> np.ndarray:
        """Intersection over union: the hits, over the pixels that are the class or are given it."""
        hits = np.diag(self.confusion)
        return ratio(hits, self.support + self.predicted - hits)

    @property
    def miou(self) -> float:
        """The mean IoU of the classes that have pixels or are given some."""
        return float(np.nanmean(self.iou))

    @property
    def oa(self) -> float:
        """Overall accuracy: the share of pixels that are right."""
        return float(np.trace(self.confusion) / self.support.sum())

    @property
    def aa(self) -> float:
        """Average accuracy: the mean recall of the classes that have pixels."""
        return float(np.nanmean(self.recall))

    @property
    def kappa(self) -> float:
        """Cohen's kappa. Where chance alone agrees on every pixel, it is 0."""
        chance = float(self.support @ self.predicted / self.support.sum() ** 2)
        return (self.oa - chance) / (1 - chance) if chance < 1 else 0.0

    @property
    def headline(self) -> dict[str, float]:
        return {"oa": self.oa, "aa": self.aa, "kappa": self.kappa, "miou": self.miou}

    @property
    def figures(self) -> Json:
        """The ``headline``, and each class's recall and IoU."""
        return {**self.headline, "recall": defined(self.recall), "iou": defined(self.iou)}


def score(
    truth: np.ndarray,
    predicted: np.ndarray,
    classes: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> Scores:
    """Score class ids. ``classes`` must be ascending, and hold every id of ``truth``."""
    classes = np.union1d(truth, predicted) if classes is None else np.asarray(classes)
    size = len(classes)
    counts = np.bincount(_cells(truth, predicted, classes), weights, minlength=size * (size + 1))
    return Scores(classes, counts.reshape(size, size + 1).astype(float))


def summarize(
    truth: np.ndarray,
    predicted: np.ndarray,
    classes: np.ndarray | None = None,
    *,
    groups: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    bootstrap: bool = True,
) -> Json:
    """All scores as plain values, and 95 % intervals by ``bootstrap``. Undefined is ``None``."""
    scores = score(truth, predicted, classes, weights)
    ends = None
    if bootstrap:
        ends = intervals(truth, predicted, scores.classes, groups=groups, weights=weights)
    columns = {name: getattr(scores, name) for name in ("precision", "recall", "f1", "iou")}
    return {
        **scores.headline,
        "pixels": len(truth),
        "intervals": ends,
        "classes": scores.classes.tolist(),
        "support": np.round(scores.support).astype(int).tolist(),
        **{name: defined(column) for name, column in columns.items()},
        "confusion": np.round(scores.confusion[:, :-1]).astype(int).tolist(),
    }


def intervals(
    truth: np.ndarray,
    predicted: np.ndarray,
    classes: np.ndarray,
    *,
    groups: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> dict[str, list[float]]:
    """95 % intervals of OA, AA, kappa and mIoU, by a Bayesian bootstrap over groups of pixels.

    Pixels of one field are right or wrong together, so whole groups are reweighted. Half a group
    of errors and half a group of hits are added (Jeffreys' prior), so that a perfect score on
    few pixels does not claim an interval of no width.
    """
    size = len(classes)
    cells = _cells(truth, predicted, classes)
    weights = np.ones(len(cells)) if weights is None else weights
    unit = np.arange(len(cells)) if groups is None else np.unique(groups, return_inverse=True)[1]
    units = unit.max() + 1
    shapes = np.ones(units)
    if units == len(cells):  # lone pixels of one cell are drawn together, as a sum of exponentials
        _, unit, shapes = np.unique(cells, return_inverse=True, return_counts=True)
    parts, part = np.unique(unit * (size * (size + 1)) + cells, return_inverse=True)
    part_unit, part_cell = np.divmod(parts, size * (size + 1))
    part_weight = np.bincount(part, weights) / shapes[part_unit]

    measured = score(truth, predicted, classes, weights)
    hit, miss = np.eye(size, size + 1), np.zeros((size, size + 1))
    miss[:, -1] = 1
    average_group = measured.support[:, None] / units
    rng, draws = np.random.default_rng(0), []
    for _ in range(_DRAWS if len(parts) + hit.size < 50_000 else _DRAWS // 10):
        drawn = part_weight * rng.standard_gamma(shapes)[part_unit]
        confusion = np.bincount(part_cell, drawn, minlength=hit.size).reshape(hit.shape)
        prior = average_group * (rng.gamma(0.5) * hit + rng.gamma(0.5) * miss)
        draws.append([*Scores(classes, confusion + prior).headline.values()])
    low, high = np.quantile(draws, [0.025, 0.975], axis=0).tolist()
    ends = zip(measured.headline.items(), low, high, strict=True)
    return {name: [min(a, value), max(b, value)] for (name, value), a, b in ends}


def calibration_error(confidence: np.ndarray, correct: np.ndarray, bins: int = 15) -> float:
    """Expected calibration error: the mean gap between confidence and accuracy, in equal bins."""
    which = np.minimum((confidence * bins).astype(int), bins - 1)
    return float(np.abs(np.bincount(which, confidence - correct)).sum() / len(confidence))


def percent(fraction: float | None) -> str:
    """A score as tables show it."""
    return "n/a" if fraction is None or np.isnan(fraction) else f"{100 * fraction:.1f}"


def defined(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _cells(truth: np.ndarray, predicted: np.ndarray, classes: np.ndarray) -> np.ndarray:
    size = len(classes)
    across = np.where(np.isin(predicted, classes), np.searchsorted(classes, predicted), size)
    return np.searchsorted(classes, truth) * (size + 1) + across


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)
