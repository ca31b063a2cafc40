"""The views of whole scenes, for a classifier that trains on crops from anywhere in them."""

from itertools import product

import numpy as np

from hsijax.errors import refusing
from hsijax.pipeline.preparation.label_views import LabelViews
from hsijax.pipeline.tiles import pieces
from hsijax.scene import Window
from hsijax.scene.windows import extent_of
from hsijax.storage.scratch import Scratch

_BLOCK = 128  # pixels a side


class GroundViews:
    """A block is computed when a crop first needs it, and then waits in a temporary file."""

    def __init__(self, views: LabelViews) -> None:
        self._views, self._scenes = views, views.prepared.scenes
        self._halo, self._done = views.fitted.halo(views.wanted), set[Window]()
        channels = sum(views.fitted.widths[view] for view in views.wanted)
        self._store = Scratch(Window(0, 0, *self._scenes.grid), channels, limit=0)

    def read(self, window: Window) -> np.ndarray:
        """The views joined, with NaN where there is no data. The window lies in one scene."""
        scene = self._scenes.extents[extent_of(self._scenes.extents, np.array(window.row))]
        own = window.relative_to(scene).aligned(_BLOCK).placed_in(scene)
        for row, col in product(*(range(s.start, s.stop, _BLOCK) for s in own.slices)):
            if (block := Window(row, col, _BLOCK, _BLOCK)) not in self._done:
                self._compute(block, scene)
                self._done.add(block)
        return self._store.read(window)

    def _compute(self, block: Window, scene: Window) -> None:
        """A block at the scene's edge is computed at the full size, which needs no new program."""
        side = _BLOCK + 2 * self._halo.pixels + self._halo.stride
        (piece,) = pieces((side, side), block.moved_into(scene), scene, self._halo)
        valid, *images = self._views.of_piece(piece)
        values = np.where(valid[..., None], np.concatenate(images, axis=-1), np.nan)
        block, failure = (
            block.intersect(scene),
            f"The views of {self._scenes.name} cannot be stored",
        )
        with refusing((OSError,), failure, "Name a folder with more space in TMPDIR."):
            self._store.write(block, values[block.relative_to(piece.core).slices])
