"""Which scenes lie on the same ground."""

from collections.abc import Iterator, Sequence

import numpy as np

from hsijax.scene.cubes import Georeference

Placed = tuple[Georeference, tuple[int, int]]  # with the scene's rows and columns


def overlapping(scenes: Sequence[Placed], others: Sequence[Placed]) -> Iterator[np.ndarray]:
    """For each scene, the indices of the others whose bounding boxes it shares an area with."""
    boxes = np.array([_box(*other) for other in others]).reshape(-1, 4)
    for west, south, east, north in (_box(*scene) for scene in scenes):
        before = (boxes[:, :2] < (east, north)) & (boxes[:, 2:] > (west, south))
        yield np.flatnonzero(before.all(axis=1))


def _box(place: Georeference, shape: tuple[int, int]) -> np.ndarray:
    """A little inside its edges, so that neighbours do not meet by rounding. NaN with no place."""
    if not (place.transform and place.crs):
        return np.full(4, np.nan)
    rows, cols = np.meshgrid(*([0.1, side - 0.1] for side in shape))
    corners = np.array(place.transform @ (cols.ravel(), rows.ravel()))
    return np.concatenate([corners.min(axis=1), corners.max(axis=1)])
