"""Two baselines that stand beside every score. They share no code with any recipe.

On a random split, training pixels lie inside the test fields, and position alone scores well.
"""

from collections.abc import Callable

import numpy as np

from hsijax.metrics.evaluation import Answers, answers
from hsijax.metrics.multi_label import Votes
from hsijax.scene import Labels, MultiLabels
from hsijax.splits import thin

_TRAINED = 1000
_CHUNK = 4096


def predict(
    train: Labels, query: Labels, spectra: Callable[[Labels], np.ndarray]
) -> dict[str, Answers]:
    """What each control answers for the pixels of ``query``."""
    few = train.take(thin(train.ids, _TRAINED))
    scores = _regressed(spectra(few), few.holds(few.classes), spectra(query))
    return {
        "position": by_position(train, query),
        "spectra": answers(scores, few.classes, 0.5 if isinstance(train, MultiLabels) else None),
    }


def by_position(train: Labels, query: Labels) -> Answers:
    """The class of the nearest training pixel."""
    from scipy.spatial import KDTree

    tree = KDTree(np.stack([train.rows, train.cols], axis=1))
    nearest = tree.query(np.stack([query.rows, query.cols], axis=1))[1]
    if isinstance(train, MultiLabels):
        return Votes(train.present[nearest].astype(np.float32))
    return train.ids[nearest]


def _regressed(train: np.ndarray, present: np.ndarray, query: np.ndarray) -> np.ndarray:
    """RBF kernel ridge on standardised spectra, with its width chosen by leave-one-out."""
    centre, spread = train.mean(axis=0), train.std(axis=0)
    scale = np.where(spread > 0, spread, np.inf) * train.shape[1] ** 0.5
    points, targets = (train - centre) / scale, present.astype(np.float32)

    def squared(others: np.ndarray) -> np.ndarray:
        return (others**2).sum(axis=1)[:, None] + (points**2).sum(axis=1) - 2 * others @ points.T

    fits, own = [], squared(points)
    for gamma in (0.1, 0.5):
        inverse = np.linalg.inv(np.exp(-gamma * own) + 0.01 * np.eye(len(own), dtype=np.float32))
        left_out = inverse @ targets / np.diag(inverse)[:, None]
        fits.append((np.square(left_out).sum(), gamma, inverse @ targets))
    _, gamma, coefficients = min(fits, key=lambda fit: fit[:2])
    chunks = np.array_split(query, len(query) // _CHUNK + 1)
    scores = [np.exp(-gamma * squared((chunk - centre) / scale)) @ coefficients for chunk in chunks]
    return np.concatenate(scores)
