"""Scores of a map with several classes a pixel. Every score is a fraction."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from hsijax.manifests import Json
from hsijax.metrics.single_label import defined, ratio

TITLES = {
    "hamming_loss": "Hamming loss",
    "micro_auc": "Micro AUC",
    "macro_auc": "Macro AUC",
    "micro_f1": "Micro F1",
    "macro_f1": "Macro F1",
    "subset_accuracy": "Subset accuracy",
}
_CURVE_POINTS = 200

Presence = Bool[np.ndarray, "pixels classes"]


class Votes(NamedTuple):
    """A class is mapped as present from a share of ``threshold``."""

    shares: Float[np.ndarray, "pixels classes"]
    threshold: float | Float[np.ndarray, "pixels 1"] = 0.5

    @property
    def present(self) -> Presence:
        return self.shares >= self.threshold - 1e-6


def roc(truth: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Rows of false and true positive rates, or ``None`` unless both outcomes occur."""
    from sklearn.metrics import roc_curve  # late, as it takes seconds to import

    if truth.all() or not truth.any():
        return None
    false, true, _ = roc_curve(truth, scores, sample_weight=weights, drop_intermediate=False)
    return np.column_stack([false, true])


def auc(curve: np.ndarray | None) -> float | None:
    return None if curve is None else float(np.trapezoid(curve[:, 1], curve[:, 0]))


def summarize(
    truth: Presence, votes: Votes, classes: np.ndarray, weights: np.ndarray | None = None
) -> Json:
    """All scores as plain values. An undefined one is ``None``, and left out of macro means.

    ``oa``, ``aa`` and ``kappa`` are the subset accuracy, the mean recall, and Cohen's kappa over
    whole sets. With one class a pixel they are the usual scores.
    """
    weights = np.ones(len(truth)) if weights is None else weights
    found, count = votes.present, truth.shape[1]
    hits, support, predicted = (weights @ x for x in (truth & found, truth, found))
    curves = [roc(truth[:, k], votes.shares[:, k], weights) for k in range(count)]
    pooled = roc(truth.ravel(), votes.shares.ravel(), weights.repeat(count))
    columns = {
        "precision": defined(ratio(hits, predicted)),
        "recall": defined(ratio(hits, support)),
        "f1": defined(ratio(2 * hits, support + predicted)),
        "iou": defined(ratio(hits, support + predicted - hits)),
        "auc": list(map(auc, curves)),
    }
    exact = float(np.average((truth == found).all(axis=1), weights=weights))
    sets = np.unique(np.packbits(np.vstack([truth, found]), axis=1), axis=0, return_inverse=True)[1]
    first, second = (np.bincount(s, weights, sets.max() + 1) for s in sets.reshape(2, -1))
    chance = float(first @ second / weights.sum() ** 2)
    return {
        "hamming_loss": float(np.average((truth != found).mean(axis=1), weights=weights)),
        "micro_auc": auc(pooled),
        "macro_auc": _mean(columns["auc"]),
        "micro_f1": float(2 * hits.sum() / (support + predicted).sum()),
        "macro_f1": _mean(columns["f1"]),
        "subset_accuracy": exact,
        "oa": exact,
        "aa": _mean(columns["recall"]),
        "miou": _mean(columns["iou"]),
        "kappa": (exact - chance) / (1 - chance) if chance < 1 else 0.0,
        "pixels": len(truth),
        "mixed": float(np.average(truth.sum(axis=1) > 1, weights=weights)),
        "classes": classes.tolist(),
        "support": np.round(support).astype(int).tolist(),
        **columns,
        "roc": list(map(_thinned, curves)),
        "micro_roc": _thinned(pooled),
    }


def shown(score: float | None) -> str:
    """A score as tables show it."""
    return "undefined" if score is None else f"{score:.4f}"


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _thinned(curve: np.ndarray | None) -> list[list[float]] | None:
    if curve is None:
        return None
    picked = np.searchsorted(curve.sum(axis=1), np.linspace(0, 2, _CURVE_POINTS))
    return curve[np.unique(np.minimum(picked, len(curve) - 1))].round(4).tolist()
