"""The scenes of one fit, of which one is open at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from hsijax.pipeline.preparation.tile_layout import BLOCK
from hsijax.scene import Scene, Window
from hsijax.scene.windows import extent_of


class SceneList:
    """Scenes with the same bands. ``scenes[k]`` opens one, and closes the one before.

    Their labels travel as one ``Labels``, on a grid in which each scene has its ``extent``: one
    below another, and a block or more apart. A lone scene's extent is that scene.
    """

    def __init__(
        self,
        name: str,
        shapes: Sequence[tuple[int, int]],
        open_scene: Callable[[int], Scene],
        places: Sequence[int] = (),
    ) -> None:
        """``places`` are those of the scenes in the user's list, if a list was given."""
        self.name, self.places, self._open = name, tuple(places), open_scene
        tops = np.cumsum([0, *((rows // BLOCK + 2) * BLOCK for rows, _ in shapes)]).tolist()
        self.extents = tuple(Window(top, 0, *own) for top, own in zip(tops, shapes, strict=False))
        self.grid = tops[-1], max(cols for _, cols in shapes)
        self._current: dict[int, Scene] = {}

    def __len__(self) -> int:
        return len(self.extents)

    def __getitem__(self, index: int) -> Scene:
        if index not in self._current:
            self._current.clear()
            self._current[index] = self._open(index)
        return self._current[index]

    @property
    def pixels(self) -> int:
        return sum(extent.rows * extent.cols for extent in self.extents)

    def read_pixels(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The spectra at places on the labels' grid."""
        owners = extent_of(self.extents, rows)
        order, parts = np.argsort(owners, kind="stable"), []
        for k in np.unique(owners).tolist() or [0]:
            own = owners == k
            parts.append(self[k].read_pixels(rows[own] - self.extents[k].row, cols[own]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)[np.argsort(order)]
