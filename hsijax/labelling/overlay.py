"""The parts of a scene that are mapped so far, and which to map next."""

from typing import NamedTuple

import numpy as np

from hsijax.bands.sample import is_small
from hsijax.pipeline import Result
from hsijax.scene import Scene, Window
from hsijax.scene.classes import NO_CLASS

# Sides that, with the default recipe's halos, just fill a size that is compiled.
FOCUS, _BLOCK = 196, 316
_KEPT = 32  # parts besides the blocks
_WHOLLY = 2**25  # pixels of a scene, up to which it is also mapped outside the view
VALUES = np.dtype([("id", "i4"), ("confidence", "f2"), ("novelty", "f2"), ("fresh", "?")])


class _Part(NamedTuple):
    revision: int  # of the labels
    values: np.ndarray


class Overlay:
    """A small scene is one part. A large one has a ``focus``, which comes first, and blocks."""

    def __init__(self, scene: Scene) -> None:
        self.whole = whole = scene.window
        self.view = self.focus = whole
        self._parts: dict[Window, _Part] = {}  # the newest last
        self._small = is_small(scene)
        self.look(whole)

    def look(self, view: Window) -> None:
        self.view = view
        self._aim(view)

    def touch(self, stroke: Window) -> None:
        """A view that is too large for the focus begins where it was drawn on."""
        if max(self.view.shape) > FOCUS:
            self._aim(stroke)

    def add(self, result: Result, revision: int) -> None:
        values = np.zeros(result.window.shape, VALUES)
        values["id"] = np.where(result.valid, result.classes.astype(np.int32), NO_CLASS)
        values["confidence"] = result.confidence
        values["novelty"] = np.minimum(result.novelty, 1e4) if result.has_novelty else np.nan
        parts = {w: own for w, own in self._parts.items() if not result.window.covers(w)}
        spots = [window for window in parts if window.shape == self.focus.shape]
        parts = {w: own for w, own in parts.items() if w not in spots[:-_KEPT]}
        self._parts = parts | {result.window: _Part(revision, values)}

    def clear(self) -> None:
        self._parts = {}

    def has(self, window: Window, revision: int) -> bool:
        return window in self._parts and self._parts[window].revision == revision

    def shows(self, view: Window, revision: int) -> bool:
        """Whether the map of these labels fills the view."""
        fresh = [place for place, part in self._parts.items() if part.revision == revision]
        blocks = view.aligned(_BLOCK).blocks(_BLOCK, _BLOCK)
        return all(any(place.covers(own.intersect(view)) for place in fresh) for own in blocks)

    def missing(self, revision: int, view: Window | None = None) -> list[Window]:
        """Blocks of a view, or else of all that is worth mapping. The nearest come first."""
        area = view or (self.view if self.whole.rows * self.whole.cols > _WHOLLY else self.whole)
        if self.focus.covers(area):
            return []
        corners = area.aligned(_BLOCK).blocks(_BLOCK, _BLOCK)
        blocks = [Window(*own[:2], _BLOCK, _BLOCK).moved_into(self.whole) for own in corners]
        found = [block for block in blocks if not self.has(block, revision)]
        return sorted(found, key=lambda block: np.hypot(*_middle(block) - _middle(self.focus)))

    def read(self, window: Window, step: int) -> np.ndarray:
        """Every ``step``-th pixel. Those of the newest labels are ``fresh``."""
        values = np.empty([-(-side // step) for side in window.shape], VALUES)
        values[:], parts = (NO_CLASS, np.nan, np.nan, False), self._parts
        newest = max((part.revision for part in parts.values()), default=0)
        for place, part in parts.items():
            if min((common := place.intersect(window)).shape):
                picked, target = common.relative_to(window).every(step)
                values[target] = part.values[common.relative_to(place).slices][picked]
                values["fresh"][target] = part.revision == newest
        return values

    def _aim(self, wanted: Window) -> None:
        row, col = map(int, _middle(wanted))
        spot = wanted if max(wanted.shape) <= FOCUS else Window(row, col, 1, 1)
        if not self._small and (self.focus == self.whole or not self.focus.covers(spot)):
            square = Window(row - FOCUS // 2, col - FOCUS // 2, FOCUS, FOCUS)
            self.focus = square.moved_into(self.whole)


def _middle(window: Window) -> np.ndarray:
    return np.array([window.row + window.rows // 2, window.col + window.cols // 2])
