"""Choose a model's reference pixels, and find how far held-out labels lie from them."""

import jax
import numpy as np

from hsijax.classifiers.kernel_ridge import KernelRidge
from hsijax.classifiers.kernel_ridge_states import view_shares
from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.model import Model
from hsijax.pipeline.novelty import LEAST_SQUARED, MOST_EACH, ReferencePixels
from hsijax.pipeline.radiometry import squared_between
from hsijax.splits import thin
from hsijax.stage import State, Tile

_MOST = 512  # in all, unless the classes are very many; every pixel is compared with each
_CONSIDERED = 4096  # labels, among which they are chosen
_MEASURED = 1000  # labels, whose distances give the spacings
_LEAST_RANGE = 0.05  # between the quartiles of their logarithms


def reference_pixels_of(fitter: Fitter, best: Fit, model: Model) -> ReferencePixels | None:
    """None where a pixel may have several classes.

    A label is measured only against reference pixels of other places: distances inside one polygon
    are far shorter than those to the rest of its class. If no class has two places, the nearest
    other class stands in for a label's own.
    """
    if not model.task.calibrated:
        return None
    pixels, count = jax.tree.map(np.asarray, best.plan.pixels), len(model.classes)
    train = best.holdout.train[thin(pixels.classes[best.holdout.train], _CONSIDERED)]
    classes, places = pixels.classes[train], best.plan.places
    several = np.array([len(np.unique(places[train][classes == k])) > 1 for k in range(count)])
    held, weights = _held_out(fitter, best, train, several | ~several.any())
    index = np.concatenate([train, held])

    tile, views, scaled = fitter.tile.tile(best.views), dict[str, State](), {}
    shares = _view_shares(model, tile)
    for name, share in shares.items():
        values = np.asarray(tile.views[name])[pixels.rows[index], pixels.cols[index]]
        centre, gain = values.mean(axis=0), (values.var(axis=0).sum() or np.float32(1)) ** -0.5
        views[name] = {"centre": centre, "gain": np.float32(gain), "share": np.float32(share)}
        scaled[name] = np.asarray((values - centre) * gain, np.float32)
    joined = np.hstack([scaled[name][: len(train)] * share**0.5 for name, share in shares.items()])
    chosen = _spread(joined, classes, count)

    measured = np.flatnonzero(thin(classes, _MEASURED))
    asked = np.concatenate([measured, np.arange(len(train), len(index))])
    apart = places[index][chosen][..., None] != places[index][asked]
    own, total = (np.arange(len(asked)), pixels.classes[index][asked]), np.zeros((len(held), count))
    for name, view in views.items():
        view["points"] = points = scaled[name][chosen]
        squared = squared_between(points.reshape(-1, points.shape[-1]), scaled[name][asked])
        nearest = np.where(apart, squared.reshape(apart.shape), np.inf).min(axis=0).T
        if not several.any():
            nearest[own] = nearest.min(axis=1)
        logs = np.log(nearest + LEAST_SQUARED) / 2
        view["spacing"] = _spacing(logs[: len(measured)], classes[measured])
        if view["share"]:  # a distance is infinite where a class has no other place
            total += view["share"] * (logs[len(measured) :] - view["spacing"])
    # A few places may agree by chance, so their range is not believed to be narrow.
    telling = len(np.unique(places[train][several[classes]]))
    least = max(telling**-0.5 if telling else 0, _LEAST_RANGE)
    return ReferencePixels(views, _limit(total, weights, pixels.classes[held], least))


def _view_shares(model: Model, tile: Tile) -> dict[str, float]:
    """How much each view counts in novelty and suggestions. Only kernel ridge weighs its views."""
    if isinstance(model.classifier, KernelRidge):
        return view_shares(model.classifier_state)
    read = [name for name in model.classifier.inputs(tile) if name not in model.classifier.guides]
    return dict.fromkeys(read, 1 / len(read))


def _held_out(
    fitter: Fitter, best: Fit, train: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Labels, with the probabilities of fits that lacked them.

    If those fits scored none of the ``wanted`` classes, training labels with their own classes.
    """
    classes = best.plan.pixels.classes
    if inner := best.unsmoothed.inner:
        odds = np.exp(np.concatenate(fitter.scores(inner), dtype=np.float32))
        held = np.concatenate([fit.holdout.score for fit in inner])
        if np.isfinite(odds).all() and wanted[classes[held]].any():
            return held, odds
    return train, np.eye(len(wanted))[classes[train]]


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
                left = np.minimum(left, squared_between(own, own[picks[-1:]])[:, 0])
            members = members[picks]
        chosen[:, class_index] = np.resize(members, each)
    return chosen


def _spacing(logs: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Midway between the median of each class and that of all, as a few labels tell it poorly."""
    own = logs[np.arange(len(classes)), classes]
    if not (known := np.isfinite(own)).any():
        return np.zeros(logs.shape[1], np.float32)
    usual = np.median(own[known])
    parts = (own[known & (classes == k)] for k in range(logs.shape[1]))
    return np.array([(usual + np.median(p)) / 2 if len(p) else usual for p in parts], np.float32)


def _limit(logs: np.ndarray, weights: np.ndarray, classes: np.ndarray, least: float) -> np.float32:
    """The upper quartile and one interquartile range, which a few wrong labels do not move."""
    known = np.isfinite(logs)
    weights, usable = weights * known + 1e-9, known[np.arange(len(classes)), classes]
    if not usable.any():
        return np.float32(0)
    values = np.average(np.where(known, logs, 0), axis=1, weights=weights)[usable]
    low, high = np.quantile(values, [0.25, 0.75])
    return np.float32(high + max(high - low, least))
