"""A longitude and latitude for each pixel, and the way back from a place to its pixel.

The work is done on the unit sphere, where neither the date line nor a pole is special.
"""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy.linalg import norm

from hsijax.scene.windows import Window

if TYPE_CHECKING:
    from scipy.spatial import KDTree

Pairs = Float[np.ndarray, "points 2"]


class Swath:
    """``read`` gives a window's pixel centres: ``(rows, cols, 2)`` degrees east and north, or NaN.

    It is called for a ``strip`` of so many pixels at a time, so a long swath takes no more memory.
    """

    def __init__(
        self, shape: tuple[int, int], read: Callable[[Window], np.ndarray], strip: int = 2**21
    ) -> None:
        whole = Window(0, 0, *shape)
        self.window, self.read, self.strips = whole, read, list(whole.strips(strip))
        self._strip = loaded = lru_cache(maxsize=2)(lambda core: _Strip(core, whole, read))
        self._box = cache(lambda core: loaded(core).box)

    def to_pixels(self, degrees: Pairs, *, beyond: bool = False) -> Pairs:
        """The fractional column and row of each place, within the pixel whose centre is nearest.

        A place that no pixel holds gets NaN, or with ``beyond`` a position extrapolated from the
        nearest pixel.
        """
        points, known = _on_sphere(degrees), np.abs(degrees[:, 1]) <= 90
        known &= np.isfinite(degrees[:, 0])
        found, least = np.full(degrees.shape, np.nan), np.full(len(degrees), np.inf)
        for core in self.strips:
            low, high = self._box(core)
            near = np.flatnonzero(known & (beyond | ((low <= points) & (points <= high)).all(1)))
            if len(near):
                places, distance = self._strip(core).to_pixels(points[near], beyond)
                closer = distance < least[near]
                found[near[closer]], least[near[closer]] = places[closer], distance[closer]
        return found

    def to_degrees(self, pixels: Pairs) -> Pairs:
        """The place of each fractional column and row."""
        last = self.window.cols - 1, self.window.rows - 1
        cols, rows = np.clip(np.floor(pixels), 0, last).astype(int).T
        points = np.empty((len(pixels), 3))
        for core in self.strips:
            if (own := core.holds(rows, cols)).any():
                centre, across, down, _ = self._strip(core).cells(rows[own], cols[own])
                right, below = (pixels[own] - np.stack([cols[own], rows[own]], axis=1) - 0.5).T
                points[own] = centre + right[:, None] * across + below[:, None] * down
        x, y, z = points.T
        return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=1))


class _Strip:
    def __init__(self, core: Window, whole: Window, read: Callable[[Window], np.ndarray]) -> None:
        self.padded = core.grow(1)
        known = self.padded.intersect(whole)
        self.points = np.full((*self.padded.shape, 3), np.nan)
        self.points[known.relative_to(self.padded).slices] = _on_sphere(read(known))
        placed = np.isfinite(self.points[1:-1, 1:-1, 0])
        self.pixels = np.argwhere(placed) + np.array([core.row, core.col])
        self.centres = self.points[1:-1, 1:-1][placed]
        rows, cols = self.pixels[:: len(self.pixels) // 5003 + 1].T
        _, across, down, _ = self.cells(rows, cols)
        self.reach = 2 * np.nan_to_num(norm(across, axis=1) + norm(down, axis=1)).max(initial=0)
        ends = [(axis.min(initial=2), axis.max(initial=-2)) for axis in self.centres.T]
        low, high = np.transpose(ends)
        self.box = low - self.reach, high + self.reach

    @cached_property
    def tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.centres, leafsize=64, balanced_tree=False, compact_nodes=False)

    def to_pixels(self, points: np.ndarray, beyond: bool) -> tuple[np.ndarray, np.ndarray]:
        """Also the distance to the nearest centre, which is infinite if there is no answer."""
        places, bound = np.full((len(points), 2), np.nan), np.inf if beyond else self.reach
        distance, nearest = self.tree.query(points, distance_upper_bound=bound, workers=-1)
        hit = np.flatnonzero(np.isfinite(distance))
        rows, cols = self.pixels[nearest[hit]].T
        centre, *steps, flanked = self.cells(rows, cols)
        away = points[hit] - centre
        with np.errstate(invalid="ignore", divide="ignore"):
            offset = np.stack([_dot(away, step) / _dot(step, step) for step in steps], axis=1)
        # Toward a neighbour there is slack for uneven steps. Without one, the pixel ends halfway.
        slack = np.where(offset > 0, flanked[..., 1], flanked[..., 0])
        held = (np.abs(offset) <= 0.5 + slack).all(axis=1) & (distance[hit] <= self.reach)
        offset[held] = offset[held].clip(-0.4999, 0.4999)
        places[hit] = np.stack([cols, rows], axis=1) + 0.5 + offset
        distance[hit[~held & (not beyond)]] = np.inf
        return places, distance

    def cells(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of each pixel: its centre, its steps across and down, and which neighbours have a place.

        The last is ``(pixels, axis, before or after)``.
        """
        rows, cols = rows - self.padded.row, cols - self.padded.col
        centre, steps, flanked = self.points[rows, cols], [], []
        for below, right in ((0, 1), (1, 0)):
            before = centre - self.points[rows - below, cols - right]
            after = self.points[rows + below, cols + right] - centre
            has = [np.isfinite(side[:, :1]) for side in (before, after)]
            steps.append((np.where(has[0], before, after) + np.where(has[1], after, before)) / 2)
            flanked.append(np.concatenate(has, axis=1))
        across, down = steps
        # An aircraft's roll shifts whole lines sideways, which must not count as their spacing.
        with np.errstate(invalid="ignore", divide="ignore"):
            down -= across * np.nan_to_num(_dot(down, across) / _dot(across, across))[:, None]
        for step, other in ((down, across), (across, down)):  # a lone line has square pixels
            lone = ~(_dot(step, step) > 0)
            step[lone] = np.cross(other[lone], centre[lone])
        return centre, across, down, np.stack(flanked, axis=1)


def _on_sphere(degrees: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        east, north = np.radians(degrees[..., 0]), np.radians(degrees[..., 1])
        ring = np.cos(north)
        return np.stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)], axis=-1)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)
