"""Cross-validation folds that keep each polygon or blob of labels together."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from hsijax.scene import Labels

NEVER = -1  # the fold of a pixel that is never held out


class Folds(NamedTuple):
    fold: Int[np.ndarray, " pixels"]
    groups: Int[np.ndarray, " pixels"]
    grouped: bool  # the labels came in blobs, which stay whole
    cut: tuple[int, ...]  # classes of one blob, which were cut into parts


def blobs(labels: Labels) -> Int[np.ndarray, " pixels"]:
    """Number the sets of same-class pixels that touch, by side or corner."""
    from scipy.sparse import coo_array, csgraph

    first, second = _touching(labels)
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(len(labels),) * 2)
    return csgraph.connected_components(links, directed=False)[1]


def groups_of(labels: Labels) -> Int[np.ndarray, " pixels"]:
    """The units that are independent of each other: blobs if labels were drawn, or else pixels."""
    return blobs(labels) if _in_blobs(labels) else np.arange(len(labels))


def make_folds(labels: Labels, count: int, *, seed: int = 0) -> Folds:
    """Deal the pixels into ``count`` folds, evenly within each class.

    If labels come in blobs, a blob stays in one fold: otherwise its own neighbours would predict
    each held-out pixel, and the heaviest smoothing would always win. A class that is one blob is
    cut across its longest axis. A class with a single pixel is never held out.
    """
    rng = np.random.default_rng(seed)
    groups = groups_of(labels)
    grouped = bool(groups.max() + 1 < len(labels))
    fold, load, cut = np.full(len(labels), NEVER), np.zeros(count), []
    for class_id in labels.classes.tolist():
        members = np.flatnonzero(labels.ids == class_id)
        if len(members) < 2:
            continue
        own = np.unique(groups[members], return_inverse=True)[1]
        if own.max() == 0:
            own = _cut(labels.rows[members], labels.cols[members], count)
            groups[members] = groups.max() + 1 + own
            cut.append(class_id)
        fold[members] = _deal(rng, np.bincount(own), load)[own]
        load += np.bincount(fold[members], minlength=count)
    return Folds(fold, groups, grouped, tuple(cut))


def scene_folds(labels: Labels, scenes: np.ndarray, count: int, *, seed: int = 0) -> Folds | None:
    """Deal whole scenes into at most ``count`` folds, so that each class is spread over them.

    ``scenes`` numbers each pixel's. A class of one scene alone is never held out. Gives ``None``
    with fewer than three scenes, or fewer than two classes that scenes share.
    """
    groups, classes = (np.unique(own, return_inverse=True)[1] for own in (scenes, labels.ids))
    held = np.zeros((groups.max() + 1, classes.max() + 1))
    np.add.at(held, (groups, classes), 1)
    shared = (held > 0).sum(axis=0) > 1
    if len(held) < 3 or shared.sum() < 2:
        return None
    shares, fold = shared * held / held.sum(axis=0), np.empty(len(held), int)
    load, sizes = np.zeros((count, len(shared))), np.zeros(count)
    order = np.random.default_rng(seed).permutation(len(held))
    for scene in order[np.argsort(-shares[order].max(axis=1), kind="stable")]:
        fold[scene] = best = np.lexsort((load @ shares[scene], sizes))[0]
        load[best] += shares[scene]
        sizes[best] += 1
    return Folds(np.where(shared[classes], fold[groups], NEVER), groups, True, ())


def only_scenes(folds: Folds, held: list[int], classes: np.ndarray) -> Int[np.ndarray, " pixels"]:
    """Each pixel's fold, if only those ``held`` are held out, and never all scenes of a class."""
    fold = np.where(np.isin(folds.fold, held), folds.fold, NEVER)
    for own in (classes == class_id for class_id in np.unique(classes)):
        if (fold[own] >= 0).all():  # the scene of a later fold goes back, so that the first lasts
            fold[folds.groups == folds.groups[own][fold[own].argmax()]] = NEVER
    return fold


def only_folds(folds: Folds, held: list[int], classes: np.ndarray) -> Int[np.ndarray, " pixels"]:
    """Each pixel's fold, if only those ``held`` are held out, and never over half of a class."""
    fold = np.where(np.isin(folds.fold, held), folds.fold, NEVER)
    for own in (classes == class_id for class_id in np.unique(classes)):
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


def _touching(labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """Index pairs of same-class pixels that touch."""
    flat, width, pairs = labels.flat, labels.shape[1], []
    for down, right in ((0, 1), (1, -1), (1, 0), (1, 1)):
        wanted = flat + down * width + right
        found = np.minimum(np.searchsorted(flat, wanted), len(flat) - 1)
        inside = (labels.cols + right >= 0) & (labels.cols + right < width)
        linked = inside & (flat[found] == wanted) & (labels.ids[found] == labels.ids)
        pairs.append(np.stack([np.flatnonzero(linked), found[linked]]))
    first, second = np.concatenate(pairs, axis=1)
    return first, second


def _in_blobs(labels: Labels) -> bool:
    """Drawn shapes, or scattered pixels of which some touch by chance?

    Nearly every pixel of a drawn shape or line touches two others of its class, and most pixels
    of a polygon touch five. A random sample has to take a third of all pixels to pass either test.
    """
    neighbours = np.bincount(np.concatenate(_touching(labels)), minlength=len(labels))
    return bool(np.mean(neighbours >= 2) >= 0.7 or np.mean(neighbours >= 5) >= 0.15)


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
