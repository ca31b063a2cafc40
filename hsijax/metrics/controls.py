"""Two baselines that stand beside every score. They share no code with any recipe.

On a random split, training pixels lie inside the test fields, and position alone scores well.
"""

from collections.abc import Callable

import numpy as np

from hsijax.manifests import Json
from hsijax.metrics.tasks import Answers, Task
from hsijax.scene import Labels
from hsijax.splits import thin

_TRAINED = 1000
_CHUNK = 4096


def score_controls(
    task: Task,
    pairs: list[tuple[Labels, Labels]],
    spectra: Callable[[Labels], tuple[np.ndarray, np.ndarray]],
    truth: Labels,
    classes: np.ndarray,
    weights: np.ndarray | None = None,
    placed: Callable[[Labels], Labels] = lambda labels: labels,
) -> Json:
    """From pairs of training pixels and asked pixels. ``truth`` joins all the asked ones.

    ``spectra`` gives their image of one column, and its mask. ``placed`` gives the positions that
    the first control goes by.
    """
    task = type(task)()  # the controls have no threshold to choose

    def by_spectra(train: Labels, query: Labels) -> Answers:
        few = train.take(thin(train.ids, _TRAINED))
        known, asked = (spectra(labels)[0][:, 0] for labels in (few, query))
        return task.decide(_regressed(known, few.holds(few.classes), asked), few.classes)

    def by_place(train: Labels, query: Labels) -> Answers:
        return by_position(task, placed(train), placed(query))

    found = {}
    for name, control in (("position", by_place), ("spectra", by_spectra)):
        given = task.joined([control(*pair) for pair in pairs])
        found[name] = task.figures(truth, given, classes, weights)
        del found[name]["recall"], found[name]["iou"]
    return found


def by_position(task: Task, train: Labels, query: Labels) -> Answers:
    """The class of the nearest training pixel."""
    from scipy.spatial import KDTree

    tree = KDTree(np.stack([train.rows, train.cols], axis=1))
    nearest = tree.query(np.stack([query.rows, query.cols], axis=1))[1]
    return task.answers_of(train.take(nearest))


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
