"""The one tile that classifiers and smoothers are fitted on."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from hsijax import progress
from hsijax.features.joined import padded_bands
from hsijax.io.bands.sampling import pixel_budget
from hsijax.ops.ladder import aligned_zeros, padded, shape_rung, side_rung
from hsijax.parallel.devices import shared
from hsijax.pipeline.fitting.joining import enough
from hsijax.pipeline.fitting.packing import Packing, lay_out
from hsijax.pipeline.fitting.preparing import PreparedScene
from hsijax.pipeline.tiling import Piece, common_pieces, pieces, read_ahead
from hsijax.recipes.recipe import View, Views
from hsijax.scene import SEVERAL, Labels
from hsijax.shapes import Image
from hsijax.stage import Halo, Tile

_CORE = 128


class Mosaic:
    """A small scene whole. Of a large one, or several, the labels' surroundings side by side.

    With ``padding``, which every stage must allow, all its sizes are on the ladder.
    """

    def __init__(
        self,
        prepared: PreparedScene,
        *labelled: Labels,
        pixels: int | None = None,
        context: Halo = Halo(),
        neighbours: bool = True,
        padding: bool = False,
    ) -> None:
        self.prepared, self.padding, scene = prepared, padding, prepared.scene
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
        shape: Any = self.valid.shape
        self.valid = padded(self.valid, shape := shape_rung(shape) if padding else shape)
        self._outputs = prepared.images.setdefault(shape, {}) if prepared.whole else {}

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
            self._outputs |= self.prepared.fit_views(missing, padding=self.padding)
        elif missing:
            if not all(view in self.prepared.views.states for view in missing if view):
                self.prepared.fit_views(missing, padding=self.padding, images=False)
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

        halo, needed, shapes = prepared.views.halo(wanted), {}, {}
        pixels = side_rung(_CORE + 2 * halo.pixels) ** 2
        for extent in prepared.extents:
            planned = pieces(extent.shape, halo, pixels)
            shape: Any = planned[0].window.shape
            if all(stage.paddable for view in wanted for stage in view):
                planned, shape = common_pieces(extent.shape, halo, pixels, compiling=math.inf)
                shape = *shape, padded_bands(wanted, len(prepared.bands.kept))
            for piece in (Piece(*(window.placed_in(extent) for window in own)) for own in planned):
                if (parts := overlaps(piece))[0] or len(parts[1]):
                    needed[piece], shapes[piece] = parts, shape
        targets = [self.valid]
        for piece, sources in self._of_pieces(wanted, shapes):
            targets += [
                aligned_zeros((*self.valid.shape, source.shape[-1]), np.float32)
                for source in sources[len(targets) :]
            ]
            copies, held = needed[piece]
            inside = self._rows[held] - piece.window.row, self._cols[held] - piece.window.col
            for source, target in zip(sources, targets, strict=True):
                for copy in copies:
                    target[copy[2:]] = source[copy[:2]]
                target[packing.rows[held], packing.cols[held]] = source[inside]
        return {view: jax.device_put(targets.pop(1)) for view in wanted}

    def _of_pieces(
        self, wanted: list[View], shapes: dict[Piece, tuple[int, ...]]
    ) -> Iterator[tuple[Piece, list[np.ndarray]]]:
        """Each piece's mask and views. The scene keeps as many as it has room for."""
        prepared = self.prepared
        keys = {piece: (piece, *wanted) for piece in shapes}
        kept = prepared.pieces = {k: v for k, v in prepared.pieces.items() if k in keys.values()}
        new = [piece for piece, key in keys.items() if key not in kept]
        yield from ((key[0], sources) for key, sources in kept.items())

        def read(piece: Piece) -> tuple[np.ndarray, np.ndarray]:
            image, valid = prepared.bands.read(prepared.scene, piece.window)
            return padded(image, shapes[piece]), padded(valid, shapes[piece][:2])

        with progress.task("Reading around the labels", len(new)) as advance:
            for piece, (image, valid) in read_ahead(new, read):
                tile = Tile.of(valid, origin=piece.window[:2], fitted=True)
                outputs = prepared.views.apply(wanted, jax.device_put(image), tile)
                sources = [valid, *(np.asarray(outputs[view]) for view in wanted)]
                if (len(kept) + 1) * sum(source.nbytes for source in sources) <= prepared.room:
                    kept[keys[piece]] = sources
                yield piece, sources
                advance(1)
