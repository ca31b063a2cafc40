"""The one tile that classifiers and smoothers are fitted on."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hsijax import progress
from hsijax.io.bands.sampling import pixel_budget
from hsijax.parallel.devices import shared
from hsijax.pipeline.fitting.joining import enough
from hsijax.pipeline.fitting.packing import Packing, lay_out
from hsijax.pipeline.fitting.preparing import PreparedScene
from hsijax.pipeline.tiling import Piece, common_shape, padded, pieces, read_ahead
from hsijax.recipes.recipe import View, Views
from hsijax.scene import SEVERAL, Labels
from hsijax.shapes import Image
from hsijax.stage import Halo, Tile

_CORE = 128


class Mosaic:
    """A small scene whole. Of a large one, or several, the labels' surroundings side by side."""

    def __init__(
        self,
        prepared: PreparedScene,
        *labelled: Labels,
        pixels: int | None = None,
        context: Halo = Halo(),
        neighbours: bool = True,
    ) -> None:
        self.prepared, scene = prepared, prepared.scene
        self._outputs: dict[View, Image] = {}
        self._placed: dict[tuple[View | None, int], Any] = {}
        self._packing: Packing | None = None
        self.valid = prepared.sample.valid
        if not prepared.whole:
            self._flat = np.unique(np.concatenate([labels.flat for labels in labelled]))
            self._rows, self._cols = np.divmod(self._flat, scene.cols)
            budget = pixels or pixel_budget(scene) // 2
            if scene.format == SEVERAL and not neighbours:  # labels outside it still train
                budget = min(budget, enough([extent.shape for extent in prepared.extents]))
            self._packing = lay_out(
                scene.window, self._rows, self._cols, budget, context, prepared.extents
            )
            self.valid = np.zeros(self._packing.shape, bool)

    def locate(self, labels: Labels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows and columns in the tile, and whether each pixel has its true neighbours there."""
        if self._packing is None:
            return labels.rows, labels.cols, np.ones(len(labels), bool)
        index = np.searchsorted(self._flat, labels.flat)
        return self._packing.rows[index], self._packing.cols[index], self._packing.surrounded[index]

    def prepare(self, all_views: Iterable[Views]) -> None:
        """Compute several sets of views together, so that they share what they can."""
        wanted = (view for views in all_views for _, view in views)
        missing = [view for view in dict.fromkeys(wanted) if view not in self._outputs]
        if missing and self._packing is None:
            self._outputs |= self.prepared.fit_views(missing)
        elif missing:
            if not all(view in self.prepared.views.widths for view in missing):
                self.prepared.fit_views(missing)
            self._outputs |= self._gather(missing)
            self._placed.clear()  # gathering marks the valid pixels

    def tile(self, views: Views, *, everywhere: bool = False) -> Tile:
        """On the first device, or on all. Each array is placed once."""
        self.prepare([views])
        devices = jax.local_devices()[: None if everywhere else 1]

        def placed(view: View | None) -> Any:
            if (key := (view, len(devices))) not in self._placed:
                value = Tile.of(self.valid, fitted=True) if view is None else self._outputs[view]
                self._placed[key] = shared(value, devices)
            return self._placed[key]

        return placed(None)._replace(views={name: placed(view) for name, view in views})

    def _gather(self, wanted: list[View]) -> dict[View, Image]:
        """Compute views over the tiles of the scene that hold a part of the mosaic."""
        assert self._packing is not None
        packing, prepared = self._packing, self.prepared
        loose = np.flatnonzero(~packing.surrounded)

        def overlaps(piece: Piece) -> tuple[list[tuple[slice, ...]], np.ndarray]:
            copies: list[tuple[slice, ...]] = []
            for source, target in packing.regions:
                if min((common := source.intersect(piece.core)).shape):
                    moved = common.relative_to(source.relative_to(target))
                    copies.append((*common.relative_to(piece.window).slices, *moved.slices))
            return copies, loose[piece.core.holds(self._rows[loose], self._cols[loose])]

        def read(piece: Piece) -> list[np.ndarray]:
            shape = piece.window.shape
            if prepared.scene.format == SEVERAL:
                shape = common_shape(shape, sum(wanted, ()))
            masked = prepared.bands.read(prepared.scene, piece.window)
            return [padded(values, shape) for values in masked]

        halo = prepared.views.halo(wanted)
        planned = (
            Piece(*(window.placed_in(extent) for window in piece))
            for extent in prepared.extents
            for piece in pieces(extent.shape, halo, (_CORE + 2 * halo.pixels) ** 2)
        )
        needed = {p: parts for p in planned if (parts := overlaps(p))[0] or len(parts[1])}
        targets = [np.zeros((*packing.shape, prepared.views.widths[c]), np.float32) for c in wanted]
        with progress.task("Reading around the labels", len(needed)) as advance:
            for piece, (image, valid) in read_ahead(needed, read):
                tile = Tile.of(valid, origin=piece.window[:2], fitted=True)
                outputs = prepared.views.apply(wanted, jnp.asarray(image), tile)
                sources = [valid, *(np.asarray(outputs[view]) for view in wanted)]
                copies, held = needed[piece]
                inside = self._rows[held] - piece.window.row, self._cols[held] - piece.window.col
                for source, target in zip(sources, [self.valid, *targets], strict=True):
                    for copy in copies:
                        target[copy[2:]] = source[copy[:2]]
                    target[packing.rows[held], packing.cols[held]] = source[inside]
                advance(1)
        return {view: jnp.asarray(targets.pop(0)) for view in wanted}
