"""Two baselines that stand beside every score. They share no code with any recipe.

On a random split, training pixels lie inside the test fields, and position alone scores well.
"""

from collections.abc import Callable

import numpy as np

from hsijax.scene import Labels
from hsijax.splits import thin

_TRAINED = 1000
_CHUNK = 4096


def predict(
    train: Labels, query: Labels, spectra: Callable[[Labels], np.ndarray]
) -> dict[str, np.ndarray]:
    """The class ids that each control gives the pixels of ``query``."""
    few = train.take(thin(train.ids, _TRAINED))
    return {
        "position": by_position(train, query),
        "spectra": by_spectra(spectra(few), few.ids, spectra(query)),
    }


def by_position(train: Labels, query: Labels) -> np.ndarray:
    """The class of the nearest training pixel."""
    from scipy.spatial import KDTree

    tree = KDTree(np.stack([train.rows, train.cols], axis=1))
    return train.ids[tree.query(np.stack([query.rows, query.cols], axis=1))[1]]


def by_spectra(train: np.ndarray, ids: np.ndarray, query: np.ndarray) -> np.ndarray:
    """RBF kernel ridge on standardised spectra, with its width chosen by leave-one-out."""
    centre, spread = train.mean(axis=0), train.std(axis=0)
    scale = np.where(spread > 0, spread, np.inf) * train.shape[1] ** 0.5
    points, classes = (train - centre) / scale, np.unique(ids)
    targets = (ids[:, None] == classes).astype(np.float32)

    def squared(others: np.ndarray) -> np.ndarray:
        return (others**2).sum(axis=1)[:, None] + (points**2).sum(axis=1) - 2 * others @ points.T

    fits, own = [], squared(points)
    for gamma in (0.1, 0.5):
        inverse = np.linalg.inv(np.exp(-gamma * own) + 0.01 * np.eye(len(ids), dtype=np.float32))
        left_out = inverse @ targets / np.diag(inverse)[:, None]
        fits.append((np.square(left_out).sum(), gamma, inverse @ targets))
    _, gamma, coefficients = min(fits, key=lambda fit: fit[:2])
    chunks = np.array_split(query, len(query) // _CHUNK + 1)
    scores = [np.exp(-gamma * squared((chunk - centre) / scale)) @ coefficients for chunk in chunks]
    return classes[np.concatenate(scores).argmax(axis=1)]
