"""Choose a model's exemplars, and find how far held-out labels lie from them."""

from typing import Any

import jax
import numpy as np

from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.fitting.selection import calibrating
from hsijax.pipeline.model import Model
from hsijax.pipeline.novelty import LEAST_SQUARED, MOST_EACH, Exemplars
from hsijax.splits import thin

_MOST = 512  # in all, unless the classes are very many; every pixel is compared with each
_CONSIDERED = 4096  # labels, among which they are chosen
_MEASURED = 1000  # labels, whose distances give the spacings


def exemplars_of(fitter: Fitter, best: Fit, model: Model) -> Exemplars | None:
    """A label is measured only against exemplars of other groups. None with several classes."""
    if not model.task.calibrated:
        return None
    pixels, count = jax.tree.map(np.asarray, best.plan.pixels), len(model.classes)
    train = best.holdout.train[thin(pixels.classes[best.holdout.train], _CONSIDERED)]
    held, weights = _held_out(fitter, best, train, count)
    index, classes = np.concatenate([train, held]), pixels.classes[train]
    groups = np.where(index < len(best.plan.labels), pixels.groups[index], -1 - index)

    tile, views, scaled = fitter.mosaic.tile(best.views), dict[str, dict[str, Any]](), {}
    shares = model.classifier.view_shares(model.classifier_state, tile)
    for name, share in shares.items():
        values = np.asarray(tile.views[name])[pixels.rows[index], pixels.cols[index]]
        centre, gain = values.mean(axis=0), (values.var(axis=0).sum() or np.float32(1)) ** -0.5
        views[name] = {"centre": centre, "gain": np.float32(gain), "share": np.float32(share)}
        scaled[name] = np.asarray((values - centre) * gain, np.float32)
    joined = np.hstack([scaled[name][: len(train)] * share**0.5 for name, share in shares.items()])
    chosen = _spread(joined, classes, count)

    measured = np.flatnonzero(thin(classes, _MEASURED))
    asked = np.concatenate([measured, np.arange(len(train), len(index))])
    apart, total = groups[chosen][..., None] != groups[asked], np.zeros((len(held), count))
    for name, view in views.items():
        view["points"] = points = scaled[name][chosen]
        squared = _squared(points.reshape(-1, points.shape[-1]), scaled[name][asked])
        nearest = np.where(apart, squared.reshape(apart.shape), np.inf).min(axis=0).T
        logs = np.log(nearest + LEAST_SQUARED) / 2
        view["spacing"] = _spacing(logs[: len(measured)], classes[measured])
        total += view["share"] * (logs[len(measured) :] - view["spacing"])
    return Exemplars(views, _limit(total, weights, pixels.classes[held]))


def _held_out(fitter: Fitter, best: Fit, train: np.ndarray, count: int) -> tuple[Any, np.ndarray]:
    """Labels, with the probabilities of fits that lacked them; or failing those, their classes."""
    if inner := calibrating(best.unsmoothed):
        odds = np.exp(np.concatenate(fitter.scores(inner), dtype=np.float32))
        if np.isfinite(odds).all():
            return np.concatenate([fit.holdout.score for fit in inner]), odds
    return train, np.eye(count)[best.plan.pixels.classes[train]]


def _spread(points: np.ndarray, classes: np.ndarray, count: int) -> np.ndarray:
    """Indices as ``(each, classes)``. Those of a small class repeat.

    Of a large class, each next is drawn by its squared distance to those before, so that a rare
    kind of it gets one too.
    """
    most = np.bincount(classes).max()
    each = min(most + -most % 4, int(np.clip(_MOST // count, 4, MOST_EACH)))
    chosen, rng = np.zeros((each, count), int), np.random.default_rng(0)
    for class_index in np.unique(classes):
        members = np.flatnonzero(classes == class_index)
        if len(members) > each:
            own, left, picks = points[members], np.full(len(members), 1e9), []
            for _ in range(each):
                picks.append((left * rng.exponential(size=len(left)) ** -1).argmax())
                left = np.minimum(left, _squared(own, own[picks[-1:]])[:, 0])
            members = members[picks]
        chosen[:, class_index] = np.resize(members, each)
    return chosen


def _spacing(logs: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Midway between the median of each class and that of all, as a few labels tell it poorly."""
    own = logs[np.arange(len(classes)), classes]
    if not (known := np.isfinite(own)).any():  # no class has two groups
        others = logs.min(axis=1)
        usual = np.median(others[np.isfinite(others)]) if np.isfinite(others).any() else 0
        return np.full(logs.shape[1], usual, np.float32)
    usual = np.median(own[known])
    parts = (own[known & (classes == k)] for k in range(logs.shape[1]))
    return np.array([(usual + np.median(p)) / 2 if len(p) else usual for p in parts], np.float32)


def _limit(logs: np.ndarray, weights: np.ndarray, classes: np.ndarray) -> np.float32:
    """The upper quartile and one interquartile range, which a few wrong labels do not move."""
    known = np.isfinite(logs)
    weights, usable = weights * known + 1e-9, known[np.arange(len(classes)), classes]
    if not usable.any():
        return np.float32(0)
    values = np.average(np.where(known, logs, 0), axis=1, weights=weights)[usable]
    low, high = np.quantile(values, [0.25, 0.75])
    return np.float32(high + max(high - low, 0.05))


def _squared(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.maximum(np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * a @ b.T, 0)
