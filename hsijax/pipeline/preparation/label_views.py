"""Compute views only around the labels of large scenes, and copy them into the training tile."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import starmap

import jax
import numpy as np

from hsijax import progress
from hsijax.bands.survey import Masked
from hsijax.errors import InputError
from hsijax.ops.padding import MANY_BANDS, aligned_zeros, padded_shape, padded_side
from hsijax.parallel.memory import budget_for
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.pipeline.preparation.scene_cache import Store, view_keys
from hsijax.pipeline.preparation.tile_layout import Layout
from hsijax.pipeline.tiles import COMPILING, Piece, pieces, read_ahead, work_of
from hsijax.pipeline.views import FittedViews, Images, all_narrow
from hsijax.recipes.recipe import View
from hsijax.scene import Window
from hsijax.scene.windows import extent_of
from hsijax.stage import Halo, Tile

_CORES = 80, 128  # of a grid, at least
_STRIP = 8  # rows that are read at a time, where the bands are very many
_PIECE_COPIES = 4  # that the views hold of a piece, unless all begin with a projection


@dataclass
class LabelViews:
    prepared: PreparedScenes
    fitted: FittedViews
    wanted: list[View]
    store: Store
    memory: int

    def gather(self, layout: Layout, valid: np.ndarray, *, padding: bool) -> Images:
        """The views on the layout, in the shape of ``valid``, whose pixels it marks."""
        scenes, bands = self.prepared.scenes, len(self.prepared.bands.kept)
        loose = np.flatnonzero(~layout.surrounded)
        regions = np.array([source for source, _ in layout.regions])
        points = np.hstack([layout.sources[loose], np.ones((len(loose), 2), int)])
        halo = self.fitted.halo(self.wanted)
        plan = cover(np.vstack([regions, points]), scenes.extents, halo, padding=padding)
        largest = max(math.prod(piece.shape) for piece in plan)
        copies = 1 if all_narrow(self.wanted, bands) else _PIECE_COPIES
        check_bands(scenes.name, bands, copies * largest, self.memory)
        targets = [valid]
        for core, sources in self._cores(plan):
            targets += [
                aligned_zeros((*valid.shape, source.shape[-1]), np.float32)
                for source in sources[len(targets) :]
            ]
            held = loose[_touching(points, core)]
            moves = [(tuple((layout.sources[held] - core[:2]).T), tuple(layout.places[held].T))]
            for region, place in (layout.regions[k] for k in _touching(regions, core)):
                common = region.intersect(core)
                moved = common.relative_to(region).placed_in(place)
                moves.append((common.relative_to(core).slices, moved.slices))
            for source, target in zip(sources, targets, strict=True):
                for origin, destination in moves:
                    target[destination] = source[origin]
        images = {view: jax.device_put(targets.pop(1)) for view in self.wanted}
        # Applying a view notes its width, but the store may have had every piece.
        self.fitted.widths |= {view: image.shape[-1] for view, image in images.items()}
        return images

    def of_piece(self, piece: Piece) -> list[np.ndarray]:
        """The mask and the views of its core."""
        return self._computed(piece, self._read(piece, piece.window.rows))

    def _cores(self, plan: list[Piece]) -> Iterator[tuple[Window, list[np.ndarray]]]:
        """Each core's mask and views. The store keeps as many as it has space for."""
        views = view_keys(self.prepared.bands, self.fitted, self.wanted)
        keys = {(piece, *views): piece for piece in plan}
        new = [piece for key, piece in keys.items() if key not in self.store.kept]
        if len(self.prepared.bands.kept) > MANY_BANDS:  # then a piece is held only once, and alone
            loaded: Iterator[tuple[Piece, Masked]] = ((own, self._read(own, _STRIP)) for own in new)
        else:
            loaded = read_ahead(new, lambda piece: self._read(piece, piece.window.rows))
        fresh = starmap(self._computed, loaded)
        with progress.task("Reading around the labels", len(new)) as advance:
            for key, piece in keys.items():  # in one order, kept or not, as cores may overlap
                if (sources := self.store.kept.get(key)) is None:
                    self.store.put(key, sources := next(fresh), spared=keys)
                    advance(1)
                yield piece.core, sources

    def _read(self, piece: Piece, rows: int) -> Masked:
        index, window = self._in_its_scene(piece)
        image = aligned_zeros((*piece.shape, self.fitted.widths[()]), np.float32)
        valid = np.zeros(piece.shape, bool)
        for strip in window.blocks(rows, window.cols):
            own = self.prepared.bands.read(self.prepared.scenes[index], strip)
            at = strip.relative_to(window).slices
            image[at][..., : own.image.shape[-1]], valid[at] = own
        return Masked(image, valid)

    def _computed(self, piece: Piece, masked: Masked) -> list[np.ndarray]:
        tile = Tile.of(masked.valid, origin=self._in_its_scene(piece)[1][:2], fitted=True)
        images = self.fitted.apply(self.wanted, {(): jax.device_put(masked.image)}, tile)
        found = masked.valid, *(images[view] for view in self.wanted)
        return [np.asarray(own)[piece.inside].copy() for own in found]

    def _in_its_scene(self, piece: Piece) -> tuple[int, Window]:
        extents = self.prepared.scenes.extents
        index = int(extent_of(extents, np.array(piece.window.row)))
        return index, piece.window.relative_to(extents[index])


def check_bands(name: str, bands: int, floats: int, memory: int) -> None:
    """Refuse more than ``MANY_BANDS`` if ``memory`` cannot hold so many ``floats`` of each."""
    if bands > (allowed := max(memory // (4 * floats), MANY_BANDS)):
        needed = -(-budget_for(4 * floats * bands) // 10**8) / 10
        raise InputError(
            f"{name} has {bands:,} bands, but `memory` allows {allowed:,} bands for this scene and "
            f'recipe. Give `memory="{needed:g}GB"`, or average neighbouring bands.'
        )


def cover(
    parts: np.ndarray, extents: Sequence[Window], halo: Halo, *, padding: bool
) -> list[Piece]:
    """Pieces for ``parts``, a window in each row. They depend on no budget, so no model does.

    Where labels lie far apart, a grid's tiles would add up to more than the scene. Then each part
    gets pieces of its own.
    """
    owners = extent_of(extents, parts[:, 0])

    def grid(core: int) -> list[Piece]:
        side = padded_side(core + 2 * halo.pixels + halo.stride - 1)
        return [
            piece._replace(shape=padded_shape(piece.shape)) if padding else piece
            for k in np.unique(owners)
            for piece in pieces((side, side), extents[k], extents[k], halo)
            if len(_touching(parts[owners == k], piece.core))
        ]

    def following(side: int) -> list[Piece]:
        return [
            piece._replace(shape=(side, side))
            for part, k in zip(parts.tolist(), owners, strict=True)
            for piece in pieces((side, side), Window(*part), extents[k], halo)
        ]

    def work(plan: list[Piece]) -> int:
        return sum(work_of(piece.shape) for piece in plan)

    if not padding or halo.stride > 1:
        return grid(_CORES[1])
    if work(usual := grid(_CORES[0])) <= COMPILING:
        return usual
    sides = [padded_side(2 * halo.pixels + core) for core in (16, 48, 80, 112)]
    cheaper = (side for side in sides if work_of((side, side), len(parts)) < work(usual))
    return min(usual, grid(_CORES[1]), *map(following, cheaper), key=work)


def _touching(parts: np.ndarray, window: Window) -> np.ndarray:
    """The rows of ``parts`` that share a pixel with it."""
    first = np.array(window[:2])
    shared = (parts[:, :2] < first + window.shape) & (parts[:, :2] + parts[:, 2:] > first)
    return np.flatnonzero(shared[:, 0] & shared[:, 1])
