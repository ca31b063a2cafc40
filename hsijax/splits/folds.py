"""Cross-validation folds that keep each group of labels together, and starve no class."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from hsijax.scene import Labels
from hsijax.splits.groups import groups_of

NEVER = -1  # the fold of a pixel that is never held out
_MOST_HELD = 0.8  # of a class's pixels, that one fold may take from its training


class Folds(NamedTuple):
    fold: Int[np.ndarray, " pixels"]
    groups: Int[np.ndarray, " pixels"]
    grouped: bool  # some groups have several pixels
    cut: tuple[int, ...]  # classes that lie nearly all in one group, which was cut into parts


def make_folds(
    labels: Labels, count: int, *, seed: int = 0, groups: np.ndarray | None = None
) -> Folds:
    """Deal the pixels into ``count`` folds, evenly within each class.

    A group, by default of ``groups_of``, stays in one fold: otherwise its own neighbours would
    predict each held-out pixel, and the heaviest smoothing would always win. But a group with over
    four fifths of its class is cut across its longest axis into new groups, as the rest could not
    teach that class. A class with a single pixel is never held out.
    """
    rng = np.random.default_rng(seed)
    groups = groups_of(labels) if groups is None else groups.copy()
    grouped = len(np.unique(groups)) < len(labels)
    fold, load, cut = np.full(len(labels), NEVER), np.zeros(count), []
    for class_id in labels.classes.tolist():
        members = np.flatnonzero(labels.ids == class_id)
        if len(members) < 2:
            continue
        largest = members[groups[members] == np.bincount(groups[members]).argmax()]
        if len(largest) > _MOST_HELD * len(members):
            parts = _cut(labels.rows[largest], labels.cols[largest], count)
            groups[largest] = groups.max() + 1 + parts
            cut.append(class_id)
        own = np.unique(groups[members], return_inverse=True)[1]
        fold[members] = _deal(rng, np.bincount(own), load)[own]
        load += np.bincount(fold[members], minlength=count)
    return Folds(fold, groups, grouped, tuple(cut))


def scene_folds(labels: Labels, scenes: np.ndarray, count: int, *, seed: int = 0) -> Folds | None:
    """Deal whole scenes into at most ``count`` folds, so that each class is spread over them.

    ``scenes`` numbers each pixel's. A fold's pixels of a class are never held out if they are over
    four fifths of it. Gives ``None`` with fewer than three scenes, or if too many classes,
    with over a tenth of the labels, lie in one scene alone.
    """
    groups, classes = (np.unique(own, return_inverse=True)[1] for own in (scenes, labels.ids))
    held = np.zeros((groups.max() + 1, classes.max() + 1))
    np.add.at(held, (groups, classes), 1)
    shared = (held > 0).sum(axis=0) > 1
    nearly_all = shared.sum() >= 2 and shared[classes].mean() >= 0.9  # of the labels
    if len(held) < 3 or not (nearly_all or enough_of(shared.sum(), len(shared))):
        return None
    shares, fold = shared * held / held.sum(axis=0), np.empty(len(held), int)
    load, sizes = np.zeros((count, len(shared))), np.zeros(count)
    order = np.random.default_rng(seed).permutation(len(held))
    for scene in order[np.argsort(-shares[order].max(axis=1), kind="stable")]:
        fold[scene] = best = np.lexsort((load @ shares[scene], sizes))[0]
        load[best] += shares[scene]
        sizes[best] += 1
    free = shared[None] & (load <= _MOST_HELD)
    return Folds(np.where(free[fold[groups], classes], fold[groups], NEVER), groups, True, ())


def enough_of(checked: int, classes: int) -> bool:
    """Whether so many classes that can be held out speak for all: two in three, and two."""
    return bool(checked >= max(2, 2 * classes / 3))


def only_scenes(folds: Folds, held: list[int], classes: np.ndarray) -> Int[np.ndarray, " pixels"]:
    """Each pixel's fold, if only those ``held`` are held out, and never all scenes of a class."""
    fold = np.where(np.isin(folds.fold, held), folds.fold, NEVER)
    for own in (classes == class_id for class_id in np.unique(classes)):
        if (fold[own] >= 0).all():  # the scene of a later fold goes back, so that the first lasts
            fold[folds.groups == folds.groups[own][fold[own].argmax()]] = NEVER
    return fold


def only_folds(folds: Folds, held: list[int], classes: np.ndarray) -> Int[np.ndarray, " pixels"]:
    """Each pixel's fold, if only those ``held`` are held out, and never over half of a class."""
    fold = folds.fold.copy()
    for own in (classes == class_id for class_id in np.unique(classes)):
        used, index, sizes = np.unique(fold[own], return_inverse=True, return_counts=True)
        if used[0] != NEVER and not np.isin(held, used).all():  # its smallest groups move there
            fold[own] = np.argsort(np.argsort(sizes, kind="stable"))[index]
        fold[own & ~np.isin(fold, held)] = NEVER
        while 2 * (out := own & (fold >= 0)).sum() > own.sum():
            fold[own & (folds.groups == np.bincount(folds.groups[out]).argmax())] = NEVER
    return fold


def thin(classes: np.ndarray, limit: int, *, seed: int = 0) -> Bool[np.ndarray, " pixels"]:
    """Pick at most ``limit`` pixels at random, taking from the largest classes first."""
    keep = np.ones(len(classes), bool)
    if len(classes) <= limit:
        return keep
    ids, sizes = np.unique(classes, return_counts=True)
    rng, left = np.random.default_rng(seed), limit
    for place, k in enumerate(np.argsort(sizes, kind="stable")):
        share = min(sizes[k], max(left // (len(ids) - place), 1))
        keep[rng.permutation(np.flatnonzero(classes == ids[k]))[share:]] = False
        left -= share
    return keep


def _cut(rows: np.ndarray, cols: np.ndarray, parts: int) -> np.ndarray:
    points = np.stack([rows, cols], axis=1) - [rows.mean(), cols.mean()]
    axis = np.linalg.eigh(points.T @ points)[1][:, -1]
    place = np.argsort(np.argsort(points @ axis, kind="stable"))
    return place * min(parts, len(rows)) // len(rows)


def _deal(rng: np.random.Generator, sizes: np.ndarray, load: np.ndarray) -> np.ndarray:
    """Give each group, the largest first, to the fold that has the least of this class."""
    order = rng.permutation(len(sizes))
    order = order[np.argsort(-sizes[order], kind="stable")]
    # Ties go to the fold that is emptiest over the classes dealt so far.
    held, fold = load / (load.max() + 1), np.empty(len(sizes), int)
    for group in order:
        fold[group] = held.argmin()
        held[fold[group]] += sizes[group]
    return fold
