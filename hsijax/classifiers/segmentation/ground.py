"""Labelled scenes that may be larger than memory, and the random crops that are cut from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from hsijax.scene import Labels, Window
from hsijax.scene.windows import extent_of
from hsijax.stage import Classifier, State

#: Of a crop's side, the part that may lie beyond its scene. A chip of the crop's size then moves.
OVERHANG = 1 / 8
#: A class is the aim of a crop as often as this power of its labels, so rare ones are seen more.
POWER = 0.5


class Crop(NamedTuple):
    image: Float[np.ndarray, "side side channels"]  # NaN where there is no data
    mask: Int[np.ndarray, "side side"]  # classes from 0, and -1 for no label


@dataclass(frozen=True, eq=False)
class Ground:
    """The scenes lie one below another, on the grid of their labels."""

    extents: Sequence[Window]
    #: The classifier's views in a window of one scene, joined. NaN marks no data.
    read: Callable[[Window], np.ndarray]
    channels: int
    labels: Labels
    classes: np.ndarray  # the ids that are learned, ascending

    @property
    def counts(self) -> np.ndarray:
        return np.array([self.labels.counts.get(k, 0) for k in self.classes.tolist()])

    def crops(self, rng: np.random.Generator, count: int, side: int) -> Iterator[Crop]:
        """Each holds a random label at a random place, and is mirrored and turned at random."""
        odds = self.counts**POWER
        wanted = rng.choice(self.classes, count, p=odds / odds.sum())
        aims = np.empty(count, int)
        for k in np.unique(wanted):
            aims[wanted == k] = rng.choice(
                np.flatnonzero(self.labels.ids == k), np.sum(wanted == k)
            )
        rows, cols = self.labels.rows[aims], self.labels.cols[aims]
        for row, col, owner in zip(rows, cols, extent_of(self.extents, rows), strict=True):
            (down, across), scene = rng.integers(side, size=2), self.extents[owner]
            window = Window(int(row - down), int(col - across), side, side)
            bounds = scene.grow(max(int(OVERHANG * side), side - min(scene.shape)))
            yield _turned(self._cut(window.moved_into(bounds), scene), rng.integers(2, size=3))

    def _cut(self, window: Window, scene: Window) -> Crop:
        inside = window.intersect(scene)
        image = np.full((*window.shape, self.channels), np.nan, np.float32)
        image[inside.relative_to(window).slices] = self.read(inside)
        rows, cols, ids = self.labels.rows, self.labels.cols, self.labels.ids
        near = slice(
            *rows.searchsorted(np.array([inside.row, inside.row + inside.rows], rows.dtype))
        )
        own = np.flatnonzero(inside.holds(rows[near], cols[near])) + near.start
        mask = np.full(window.shape, -1, np.int32)
        mask[rows[own] - window.row, cols[own] - window.col] = self.classes.searchsorted(ids[own])
        return Crop(image, mask)


def _turned(crop: Crop, turns: np.ndarray) -> Crop:
    parts = (np.flip(part, tuple(np.flatnonzero(turns[:2]))) for part in crop)
    return Crop(*(part.swapaxes(0, 1) if turns[2] else part for part in parts))


@dataclass(frozen=True, kw_only=True)
class CropClassifier(Classifier, ABC):
    """The pipeline fits it on the ``Ground`` itself, and not on a tile that must fit in memory."""

    costly: ClassVar[bool] = True
    refitted: ClassVar[bool] = True

    @abstractmethod
    def fit_ground(self, key: Array, ground: Ground) -> State:
        """As ``fit``, but driven from the host. Each device takes a part of every batch."""
