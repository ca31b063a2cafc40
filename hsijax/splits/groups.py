"""Which labels belong together, so that one of them says little about the map beyond the others."""

import numpy as np
from jaxtyping import Float, Int

from hsijax.scene import Labels

_SPAN = 6  # the pixels of a square lie a sixth of its side from its edge, on average


def blobs(labels: Labels) -> Int[np.ndarray, " pixels"]:
    """Number the sets of same-class pixels that touch, by side or corner."""
    return _connected(labels.ids, labels.rows, labels.cols)


def groups_of(labels: Labels) -> Int[np.ndarray, " pixels"]:
    """The units that are independent of each other: blobs if labels were drawn, or else pixels.

    Nearly every pixel of a drawn shape or line touches two others of its class, and most pixels
    of a polygon touch five. A random sample has to take a third of all pixels to pass either test.
    """
    pairs = _touching(_keys(labels.ids, labels.rows, labels.cols), labels.cols.max(initial=0))
    neighbours = np.bincount(pairs.ravel(), minlength=len(labels))
    drawn = np.mean(neighbours >= 2) >= 0.7 or np.mean(neighbours >= 5) >= 0.15
    return blobs(labels) if drawn else np.arange(len(labels))


def places_of(labels: Labels, mapped: Float[np.ndarray, "sample 2"]) -> Int[np.ndarray, " pixels"]:
    """Number the separate places, given the rows and columns of a sample of the map.

    The scale is the median distance from a pixel of the map to the nearest label. Labels of a class
    that touch, or lie within about a sixth of that distance, are one place. A place that is far
    wider than six such distances is cut into squares: its pixels then lie about as far from other
    labels as the map's do. Where labels cover the ground from wall to wall, the squares are the
    smallest, since a whole blob would be held out amid the labels of other classes.
    """
    from scipy.spatial import KDTree

    points = np.stack([labels.rows, labels.cols], axis=1)
    distance = max(np.median(KDTree(points, balanced_tree=False).query(mapped)[0]), 1)
    near = _connected(labels.ids, *(points.T // max(round(distance / _SPAN), 1)))
    pairs = _touching(_keys(0 * labels.ids, *points.T), labels.cols.max())
    bordering = np.unique(pairs[:, labels.ids[pairs[0]] != labels.ids[pairs[1]]])
    distance = 1 if len(bordering) > len(labels) / 4 else distance
    low, high = np.full((2, near.max() + 1, 2), [[[points.max()]], [[0]]])
    np.minimum.at(low, near, points)
    np.maximum.at(high, near, points)
    sides = high + 1 - low
    parts = np.maximum(np.round(sides / (_SPAN * distance)), 1).astype(int)
    down, across = ((points - low[near]) * parts[near] // sides[near]).T
    return np.unique(_keys(near, down, across), return_inverse=True)[1]


def _connected(ids: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Cells may repeat."""
    from scipy.sparse import coo_array, csgraph

    keys, cell = np.unique(_keys(ids, rows, cols), return_inverse=True)
    pairs = _touching(keys, cols.max(initial=0))
    links = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(len(keys),) * 2)
    return csgraph.connected_components(links, directed=False)[1][cell]


def _keys(ids: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Cells in reading order, each id on a grid of its own with a spare row and column."""
    grids = np.unique(ids, return_inverse=True)[1].astype(np.int64)
    return (grids * (int(rows.max(initial=0)) + 2) + rows) * (int(cols.max(initial=0)) + 2) + cols


def _touching(keys: np.ndarray, last_col: int) -> Int[np.ndarray, "2 pairs"]:
    """Pairs of indices into the sorted ``keys``."""
    keys, width = np.sort(keys), int(last_col) + 2
    pairs = []
    for step in (1, width - 1, width, width + 1):
        found = np.minimum(np.searchsorted(keys, keys + step), len(keys) - 1)
        linked = keys[found] == keys + step
        pairs.append(np.stack([np.flatnonzero(linked), found[linked]]))
    return np.concatenate(pairs, axis=1)
