"""Where to label next: a spread batch of the places whose labels would teach a model most."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import InputError, warn
from hsijax.parallel.devices import require_devices
from hsijax.parallel.memory import DEFAULT_MEMORY
from hsijax.pipeline.mapping.passes import Spread
from hsijax.pipeline.mapping.pool import SIZE, Pool
from hsijax.pipeline.mapping.prediction import map_scene
from hsijax.pipeline.mapping.result import Result
from hsijax.pipeline.model import Model
from hsijax.pipeline.radiometry import squared_between
from hsijax.scene import Scene, as_scene

MOST = 2000  # in one batch
_SHORTLIST = 500
_SKIPS = 500  # the latest, which steer
_NOISE = 0.1  # of a label, against a prior variance of 1
_GAMMA = 2.0
_INSIDE = 4  # the power by which the edges of patches are avoided
_APART = 3  # pixels
_AROUND = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)])


class Suggestion(NamedTuple):
    row: int
    col: int
    #: ``"close"``: two classes are. ``"unlike"``: it is unlike any class that was taught.
    reason: str
    first: int  #: the likeliest class; with several classes a pixel, the one most in doubt
    second: int | None  #: the next likeliest
    margin: float  #: between their probabilities
    novelty: float | None


def suggest(
    model: Model,
    scene: Scene | ArrayLike,
    count: int,
    within: ArrayLike | None = None,
    *,
    skipped: ArrayLike = (),
    explore: bool = False,
    window: Sequence[int] | None = None,
    align: str = "auto",
    memory: int | str = DEFAULT_MEMORY,
    scratch: str | Path | None = None,
    progress: bool = False,
) -> Int[np.ndarray, "count 2"]:
    """The rows and columns of ``count`` pixels to label next, the most useful first.

    None is a training pixel. The scene is mapped for this, with the options of ``predict``.

    Args:
        within: A boolean mask of the pixels that may be suggested.
        skipped: Rows and columns of earlier suggestions that could not be named. Places that are
            like them are avoided.
        explore: Go where labels and skips say least, however sure the map is. That finds classes
            which are not taught yet, and which pass for others.
        window: Map and search only these pixels, as ``(row, col, rows, cols)``.
    """
    require_devices()
    scene = as_scene(scene)
    pool = pool_for(model, scene, count, within, skipped)
    with bars.shown(progress):
        how = Spread.everywhere(), align, memory, scratch
        result = map_scene(model, scene, *how, pool=pool, window=window)
    if not (found := suggestions(model, result, count, explore=explore)) and count:
        raise InputError(
            f"No pixel of {scene.name} can be suggested: none that `within` allows has data, and "
            "is neither trained on nor skipped."
        )
    if len(found) < count:
        warn(f"Only {len(found):,} pixels of {scene.name} can be suggested, and not {count:,}.")
    return np.array([own[:2] for own in found], int).reshape(-1, 2)


def pool_for(
    model: Model, scene: Scene, count: int, within: ArrayLike | None, skipped: ArrayLike
) -> Pool:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 0 <= count <= MOST:
        raise InputError(f"count must be a whole number from 0 to {MOST:,}, but is {count!r}.")
    mask, places = None if within is None else np.asarray(within), np.asarray(skipped)
    if mask is not None and (mask.shape != scene.shape or mask.dtype != bool):
        raise InputError(
            f"within must be a boolean mask of {scene.rows} x {scene.cols}, as {scene.name} is, "
            f"but is {mask.dtype} of shape {mask.shape}. Give one such as `truth > 0`."
        )
    pairs = places.shape[1:] == (2,) and places.dtype.kind in "iu"
    if places.size and not (pairs and scene.window.holds(*places.T).all()):
        raise InputError(f"skipped must be (n, 2) whole rows and columns inside {scene.name}.")
    flat = places.reshape(-1, 2).astype(np.int64) @ [scene.cols, 1]
    size = SIZE * (1 + (count + len(flat[-_SKIPS:]) > SIZE // 3))
    return Pool(scene.cols, len(model.labels) + len(flat), size, mask, flat, flat[-_SKIPS:])


def suggestions(
    model: Model, result: Result, count: int, *, explore: bool = False
) -> list[Suggestion]:
    """Each is the pixel whose label would most lower a Gaussian process's variance where the map
    is in doubt, given the training pixels and the suggestions before it.
    """
    pool = result.pool
    if pool is None or (skipped := np.isin(pool.flat, pool.skipped)).all():
        return []
    rows, cols = np.divmod(pool.flat, result.scene.cols)
    around, novelty = _surroundings(result, rows, cols)
    margins, first, second = _margins(result, around[:, 4])
    points, known = _features(model, pool)
    novel = novelty > 1
    close = (1 - margins) * _need(model, around[:, 4], 1 - margins)
    doubt = np.ones_like(margins) if explore else np.maximum(close, novel / 2) + 1e-4
    if skipped.any() and not explore:
        doubt *= _answerable(points, known, points[skipped]) ** 3
    inside = _inside(result, around)

    # A sample by importance, in which each pixel stands for those that were passed over.
    size, odds = max(_SHORTLIST, 2 * count), np.where(skipped, 0, doubt + 1e-30)
    clocks = np.random.default_rng(pool.salt).exponential(size=len(odds))
    short = np.argsort(-odds / clocks)[: min(size, (~skipped).sum())]
    weights = odds[short] / -np.expm1(-odds[short] * (clocks[short] / odds[short]).max())
    covariance = _posterior(points[short], np.concatenate([known, points[skipped]]))
    places = np.stack([rows, cols], axis=1)[short]
    kinds = novel[short], (~novel & (margins < 0.5))[short]
    picks = short[_greedy(covariance, weights, (odds * inside)[short], places, kinds, count)]
    return [
        Suggestion(
            int(rows[k]),
            int(cols[k]),
            "unlike" if novel[k] else "close",
            int(first[k]),
            None if second is None else int(second[k]),
            round(float(margins[k]), 3),
            round(float(novelty[k]), 3) if result.has_novelty else None,
        )
        for k in picks
    ]


def _surroundings(
    result: Result, rows: np.ndarray, cols: np.ndarray
) -> tuple[Float[np.ndarray, "pixels 9 classes"], Float[np.ndarray, " pixels"]]:
    """The probabilities in the square around each, with zeros beyond the data; and the novelty."""
    down, across = (rows[:, None] + _AROUND[:, 0]).ravel(), (cols[:, None] + _AROUND[:, 1]).ravel()
    inside, classes = result.window.holds(down, across), len(result.class_ids)
    values = np.zeros((len(down), classes + result.has_novelty), np.float32)
    values[inside] = result.stored_at(down[inside], across[inside], side=48)
    squares = values.reshape(len(rows), 9, -1)
    return squares[..., :classes], squares[:, 4, -1] * result.has_novelty


def _margins(
    result: Result, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    if (threshold := result.threshold) is not None:
        span = np.where(probabilities < threshold, threshold, 1 - threshold)
        gaps = np.abs(probabilities - threshold) / np.maximum(span, 1e-6)
        return gaps.min(axis=1), result.class_ids[gaps.argmin(axis=1)], None
    order = np.argsort(-probabilities, axis=1, kind="stable")[:, :2]
    first, second = np.take_along_axis(probabilities, order, axis=1).T
    return first - second, *result.class_ids[order].T


def _need(model: Model, probabilities: np.ndarray, doubt: np.ndarray) -> np.ndarray | float:
    """Above 1 where the likely classes have few labels. It leaves the total ``doubt`` as it is.

    What a class's labels tell of it errs by the inverse root of their number.
    """
    if not model.task.calibrated:
        return 1
    need = probabilities @ np.unique(model.labels.ids, return_counts=True)[1] ** -0.5
    return need / np.average(need, weights=doubt + 1e-4)


def _inside(result: Result, around: np.ndarray) -> np.ndarray:
    """Near 1 where the neighbours have the pixel's own class, and like probabilities."""
    classes = result.task.map(around, result.class_ids).reshape(*around.shape[:2], -1)
    same = (classes == classes[:, 4:5]).all(axis=-1) & around.any(axis=-1)
    steps = np.abs(around - around[:, 4:5]).max(axis=-1).mean(axis=1)
    return (same.mean(axis=1) * (1 - steps)) ** _INSIDE


def _features(model: Model, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """Of the pool and the reference pixels: the views side by side, with a total variance of 1."""
    references, points, known = model.exemplars.views if model.exemplars else {}, [], []
    for name, values in pool.views.items():
        own, centre = references.get(name), values.mean(axis=0)
        share = own["share"] if own else 1 / len(pool.views)
        gain = np.float32(share / (values.var(axis=0).sum() or 1)) ** 0.5
        taught = own["points"] / own["gain"] + own["centre"] if own else values[:0]
        points.append((values - centre) * gain)
        known.append((taught.reshape(-1, len(centre)) - centre) * gain)
    joined = np.hstack(known)
    return np.hstack(points), joined[np.unique(joined.sum(axis=1), return_index=True)[1]]


def _kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(_GAMMA * squared_between(a, b))
    return (1 + lengths) * np.exp(-lengths)


def _solved(known: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Not by Cholesky: far from the pool, rounding can make the kernel indefinite."""
    from scipy.linalg import lu_factor, lu_solve  # unlike NumPy's, they stay in float32

    noisy = _kernel(known, known) + _NOISE * np.eye(len(known), dtype=known.dtype)
    return lu_solve(lu_factor(noisy, check_finite=False), targets, check_finite=False)


def _posterior(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    across = _kernel(known, points)
    return _kernel(points, points) - across.T @ _solved(known, across)


def _answerable(points: np.ndarray, known: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    """A kernel regression on whether a place was named."""
    asked = np.concatenate([known, skipped])
    missed = _kernel(points, asked) @ _solved(asked, 1.0 * (np.arange(len(asked)) >= len(known)))
    return np.clip(1 - missed, 0.01, 1)


def _greedy(
    covariance: np.ndarray,
    weights: np.ndarray,
    liking: np.ndarray,
    places: np.ndarray,
    kinds: tuple[np.ndarray, np.ndarray],
    count: int,
) -> list[int]:
    """A label's effect on the variance is known before the label is, so none is needed here.

    ``kinds`` mark the novel pixels and the close ones. The first have the most variance, and would
    take the whole batch, so they get half while any of the others are left.
    """
    picks, crowd, (novel, close) = list[int](), np.zeros(len(places)), kinds
    weights = (weights / weights.max()).astype(np.float32)
    for _ in range(min(count, len(places))):
        variances = np.maximum(np.diag(covariance), 0) + _NOISE
        gains = liking * (weights @ np.square(covariance)) / variances
        waiting = ~close & (2 * novel[picks].sum() > len(picks))
        picks.append(best := int(np.lexsort((-gains, waiting, crowd))[0]))
        covariance -= np.outer(covariance[best], covariance[best] / variances[best])
        crowd[np.abs(places - places[best]).max(axis=1) < _APART] += 1
        crowd[best] = np.inf
    return picks
