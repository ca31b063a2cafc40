"""The one tile that classifiers and smoothers are fitted on."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import starmap
from typing import Any, TypeVar

import jax
import numpy as np

from hsijax import progress
from hsijax.bands.outliers import Allowance
from hsijax.bands.sample import pixel_budget
from hsijax.features.joined import padded_bands
from hsijax.ops.padding import MANY_BANDS, aligned_zeros, padded, shape_rung
from hsijax.parallel.devices import shared
from hsijax.pipeline.fitting.band_limit import check_piece
from hsijax.pipeline.fitting.covering import Cover, cover, touching
from hsijax.pipeline.fitting.joining import enough
from hsijax.pipeline.fitting.packing import Packing, lay_out
from hsijax.pipeline.fitting.prepared_scene import PreparedScene, bytes_of
from hsijax.pipeline.tiles import Piece, read_ahead
from hsijax.recipes.recipe import View, Views
from hsijax.scene import SEVERAL, Labels, Window
from hsijax.shapes import Image
from hsijax.stage import Halo, Tile

_CROWDED = 2**16  # pixels
_STRIP = 8  # rows

Key = TypeVar("Key")


class Mosaic:
    """A small scene whole. Of a large one, or several, the labels' surroundings side by side.

    With ``padding``, which every stage must allow, all its sizes are on the ladder, unless it is
    ``crowded`` or has very many bands.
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
        self.prepared, scene = prepared, prepared.scene
        how: Any = {"pixels": pixels, "context": context, "neighbours": neighbours}
        self._of = lambda other: Mosaic(other, *labelled, **how, padding=padding)
        self._other: Mosaic | None = None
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
        #: Of so many scenes that memory comes first, or it would grow with their number.
        self.crowded = scene.format == SEVERAL and self.valid.size > _CROWDED
        self.padding = padding and not self.crowded and scene.bands <= MANY_BANDS
        shape: Any = self.valid.shape
        self.valid = padded(self.valid, shape := shape_rung(shape) if self.padding else shape)
        self._outputs = prepared.images.setdefault(shape, {}) if prepared.whole else {}

    def groups(self, fits: Mapping[Key, Sequence[Any]]) -> Iterator[tuple["Mosaic", list[Key]]]:
        """Part fits by the mosaic that their training and validation labels need.

        That is this one, unless they have outlying pixels.
        """
        alike: dict[Allowance, list[Key]] = defaultdict(list)
        for key, labelled in fits.items():
            alike[self.prepared.allowance_for(*labelled)].append(key)
        if usual := alike.pop(self.prepared.allowance, None):
            yield self, usual
        for allowance, keys in alike.items():
            if self._other is None or self._other.prepared.allowance != allowance:
                self._other = self._of(self.prepared.allowing(allowance))
            yield self._other, keys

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
        """Compute views over the pieces of the scene that hold a part of the mosaic."""
        assert self._packing is not None
        packing, prepared = self._packing, self.prepared
        loose = np.flatnonzero(~packing.surrounded)
        regions = np.array([source for source, _ in packing.regions])
        points = np.stack([self._rows[loose], self._cols[loose], *np.ones((2, len(loose)), int)], 1)
        halo, paddable = prepared.views.halo(wanted), all(s.paddable for v in wanted for s in v)
        shapes = cover(np.vstack([regions, points]), prepared.extents, halo, paddable=paddable)
        bands = len(prepared.bands.kept)
        largest = max(rows * cols for rows, cols in shapes.values())
        check_piece(prepared.scene.name, largest, bands, wanted)
        bands, targets = padded_bands(wanted, bands) if paddable else bands, [self.valid]
        for core, sources in self._of_cores(wanted, shapes, bands):
            targets += [
                aligned_zeros((*self.valid.shape, source.shape[-1]), np.float32)
                for source in sources[len(targets) :]
            ]
            held = loose[touching(points, core)]
            inside = self._rows[held] - core.row, self._cols[held] - core.col
            copies: list[Any] = [(inside, (packing.rows[held], packing.cols[held]))]
            for region, place in (packing.regions[k] for k in touching(regions, core)):
                common = region.intersect(core)
                moved = common.relative_to(region).placed_in(place)
                copies.append((common.relative_to(core).slices, moved.slices))
            for source, target in zip(sources, targets, strict=True):
                for origin, destination in copies:
                    target[destination] = source[origin]
        return {view: jax.device_put(targets.pop(1)) for view in wanted}

    def _of_cores(
        self, wanted: list[View], shapes: Cover, bands: int
    ) -> Iterator[tuple[Window, list[np.ndarray]]]:
        """Each core's mask and views. The scene keeps as many as it has room for."""
        prepared = self.prepared
        keys = {piece: (piece, *wanted) for piece in shapes}
        kept = {key: prepared.pieces[key] for key in keys.values() if key in prepared.pieces}
        prepared.pieces, room = kept, prepared.room - bytes_of([kept, prepared.windows])
        new = [piece for piece, key in keys.items() if key not in kept]

        def read(piece: Piece) -> tuple[np.ndarray, np.ndarray]:
            image, valid = prepared.bands.read(prepared.scene, piece.window)
            return padded(image, (*shapes[piece], bands)), padded(valid, shapes[piece])

        def in_strips(piece: Piece) -> tuple[np.ndarray, np.ndarray]:
            image = aligned_zeros((*shapes[piece], bands), np.float32)
            valid = np.zeros(shapes[piece], bool)
            for strip in piece.window.blocks(_STRIP, piece.window.cols):
                own, at = (
                    prepared.bands.read(prepared.scene, strip),
                    strip.relative_to(piece.window),
                )
                image[at.slices][..., : own.image.shape[-1]], valid[at.slices] = own
            return image, valid

        def computed(piece: Piece, masked: Any) -> list[np.ndarray]:
            tile = Tile.of(masked[1], origin=piece.window[:2], fitted=True)
            outputs = prepared.views.apply(wanted, jax.device_put(masked[0]), tile)
            return [np.asarray(own)[piece.inside] for own in (masked[1], *map(outputs.get, wanted))]

        fresh: Iterator[list[np.ndarray]] = starmap(computed, read_ahead(new, read))
        if len(prepared.bands.kept) > MANY_BANDS:  # then a piece is held only once, and alone
            fresh = (computed(piece, in_strips(piece)) for piece in new)
        with progress.task("Reading around the labels", len(new)) as advance:
            for piece, key in keys.items():  # in one order, kept or not, as cores may overlap
                if (sources := kept.get(key)) is None:
                    sources = next(fresh)
                    if (room := room - bytes_of(sources)) >= 0:
                        kept[key] = [source.copy() for source in sources]
                    advance(1)
                yield piece.core, sources
