"""Accuracy and areas from a stratified random sample, after Olofsson and others, and Stehman."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real

_PRIOR = 0.75  # points; between Jeffreys' interval and that of Clopper and Pearson


class Ratio(NamedTuple):
    """A share of some of a map's pixels. All is NaN if the sample has none of those."""

    value: float
    error: float  #: the standard error
    low: float  #: of a 95 % interval
    high: float


class Estimates(NamedTuple):
    """The lists have an entry for each class."""

    oa: Ratio
    shares: list[Ratio]  #: of the map's area, that truly is the class
    users: list[Ratio]  #: of what is mapped as the class, the share that is right
    producers: list[Ratio]  #: of what truly is the class, the share that is mapped so


def stratified_estimates(
    mapped: Int[np.ndarray, " points"],
    reference: Int[np.ndarray, " points"],
    strata: Int[np.ndarray, " points"],
    sizes: Real[np.ndarray, " strata"],
    classes: Int[np.ndarray, " classes"],
    weights: Float[np.ndarray, " points"] | float = 1,
) -> Estimates:
    """``strata`` index ``sizes``, the pixels of each. They need not be the map's classes.

    Where pixels differ in area, ``sizes`` count pixels of the mean area, and ``weights`` give each
    point's area over the mean of its stratum's points.

    A stratum without points is left out of the values, and the intervals allow anything in it.
    """
    points = np.bincount(strata, minlength=len(sizes))
    seen, unseen = points > 0, float(sizes[points == 0].sum())
    right, anywhere = mapped == reference, np.ones(seen.sum(), bool)

    def count(which: np.ndarray) -> np.ndarray:
        return np.bincount(strata, which * weights, len(sizes))[seen]

    def ratio(y: np.ndarray, x: np.ndarray, *possible: np.ndarray, unseen: float = unseen) -> Ratio:
        counts = np.stack([count(y), count(x & ~y), count(~x)])
        return _ratio(counts, sizes[seen].astype(float), np.stack(possible), unseen)

    found = Estimates(ratio(right, right | ~right, anywhere, anywhere), [], [], [])
    for class_id in classes:
        given, true = mapped == class_id, reference == class_id
        with_it, with_others = count(given) > 0, count(~given) > 0
        found.shares.append(ratio(true, true | ~true, anywhere, anywhere))
        found.users.append(ratio(given & true, given, with_it, with_it, unseen=0))
        found.producers.append(ratio(given & true, true, with_it, with_others))
    return found


def allocation(sizes: Int[np.ndarray, " strata"], points: int) -> Int[np.ndarray, " strata"]:
    """Half of the points go to all strata alike, up to 50 each, and the rest by area."""
    counts = np.minimum(np.clip(points // (2 * len(sizes)), 2, 50), sizes)
    left = min(points, sizes.sum()) - counts.sum()
    quotas = left * ((sizes - counts) / max((sizes - counts).sum(), 1))
    counts += quotas.astype(int)
    counts[np.argsort(-(quotas % 1), kind="stable")[: left - quotas.astype(int).sum()]] += 1
    return counts


def _ratio(
    counts: Float[np.ndarray, "3 strata"],
    sizes: Float[np.ndarray, " strata"],
    possible: Bool[np.ndarray, "2 strata"],
    unseen: float,
) -> Ratio:
    """``counts`` are of hits, misses and points that do not count.

    ``value ± 1.96 error`` has no width where no error was met, and covers a rare class seldom. So
    each end is a Beta's quantile, after most of a point is added on that side, in the stratum
    where it is ``possible`` and moves the value most.
    """
    from scipy.special import betaincinv

    if not counts[:2].any():
        return Ratio(*[np.nan] * 4)
    points = counts.sum(axis=0)
    unvisited = np.maximum(1 - points / sizes, 0)
    value, variance, whole = _moments(counts, sizes, unvisited)
    residuals, ends = np.array([1 - value, -value, 0]), []
    for side, level in ((1, 0.025), (0, 0.975)):
        pull = np.abs(residuals[side] - residuals @ counts / points) + 1e-9
        pull *= possible[side] * unvisited * sizes / (points + 1)
        more, best = counts.copy(), pull.argmax()
        more[side, best] += _PRIOR * (pull[best] > 0)
        mean, spread, _ = _moments(more, sizes, unvisited)
        worth = max(mean * (1 - mean) / spread, 1) if spread else 0
        known = mean * (1 - mean) * worth == 0
        ends.append(mean if known else betaincinv(mean * worth, (1 - mean) * worth, level))
    low, high = (np.array(ends) * whole + [0, unseen]) / (whole + unseen)
    return Ratio(value, variance**0.5, min(float(low), value), max(float(high), value))


def _moments(
    counts: np.ndarray, sizes: np.ndarray, unvisited: np.ndarray
) -> tuple[float, float, float]:
    """The ratio, its variance, and the pixels that it is a share of."""
    points = counts.sum(axis=0)
    hits, misses, _ = counts / points
    whole = sizes @ (hits + misses)
    value = sizes @ hits / whole
    mean = hits * (1 - value) - misses * value
    spread = np.maximum(hits * (1 - value) ** 2 + misses * value**2 - mean**2, 0)
    # One point shows no spread, so it gets the most that there can be.
    of_means = np.where(points > 1.5, spread / np.maximum(points - 1, 1), 0.25)
    return float(value), float(sizes**2 * unvisited @ of_means / whole**2), float(whole)
