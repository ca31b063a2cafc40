"""The pieces of a large scene whose views a mosaic needs: as few pixels as will cover it."""

import math
from collections.abc import Sequence

import numpy as np

from hsijax.ops.padding import side_rung
from hsijax.pipeline.tiles import COMPILING, Piece, common_pieces, pieces, work_of
from hsijax.scene import Window
from hsijax.scene.windows import extent_of
from hsijax.stage import Halo

#: Each piece, with the shape that it is computed in.
Cover = dict[Piece, tuple[int, int]]

_CORES = 80, 128  # of a grid, at least
_STEP = 32  # between the sides of pieces that follow the labels


def cover(parts: np.ndarray, extents: Sequence[Window], halo: Halo, *, paddable: bool) -> Cover:
    """For ``parts``, a window in each row. It does not depend on the memory, so no model does.

    Where labels lie far apart, a grid's tiles would add up to more than the scene. Then each part
    gets pieces of its own.
    """
    if not paddable or halo.stride > 1:
        return _grid(parts, extents, halo, _CORES[1], paddable)
    usual = _grid(parts, extents, halo, _CORES[0], paddable)
    if _work(usual) <= COMPILING:
        return usual
    least = math.ceil((2 * halo.pixels + 16) / _STEP) * _STEP
    sides = [
        side
        for side in range(least, least + 4 * _STEP, _STEP)
        if len(parts) * work_of((side, side)) < _work(usual)
    ]
    following = (_following(parts, extents, halo, side) for side in sides)
    return min(usual, _grid(parts, extents, halo, _CORES[1], paddable), *following, key=_work)


def touching(parts: np.ndarray, window: Window) -> np.ndarray:
    """The rows of ``parts`` that share a pixel with it."""
    first = np.array(window[:2])
    shared = (parts[:, :2] < first + window.shape) & (parts[:, :2] + parts[:, 2:] > first)
    return np.flatnonzero(shared[:, 0] & shared[:, 1])


def _grid(
    parts: np.ndarray, extents: Sequence[Window], halo: Halo, core: int, paddable: bool
) -> Cover:
    pixels, found = side_rung(core + 2 * halo.pixels) ** 2, Cover()
    for extent in extents:
        planned = pieces(extent.shape, halo, pixels)
        shape = planned[0].window.shape
        if paddable:
            planned, shape = common_pieces(extent.shape, halo, pixels, compiling=math.inf)
        placed = (Piece(*(window.placed_in(extent) for window in own)) for own in planned)
        found |= {piece: shape for piece in placed if len(touching(parts, piece.core))}
    return found


def _following(parts: np.ndarray, extents: Sequence[Window], halo: Halo, side: int) -> Cover:
    size, owners = side - 2 * halo.pixels, extent_of(extents, parts[:, 0])
    return {
        Piece(core.grow(halo.pixels).intersect(extents[owner]), core): (side, side)
        for part, owner in zip(parts.tolist(), owners, strict=True)
        for core in Window(*part).blocks(size, size)
    }


def _work(found: Cover) -> int:
    return sum(map(work_of, found.values()))
