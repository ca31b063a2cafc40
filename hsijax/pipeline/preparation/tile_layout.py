"""The layout of a training tile: regions around the labels, then a strip of any left over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from jaxtyping import Int

from hsijax.scene import Window, by_block
from hsijax.scene.windows import extent_of
from hsijax.stage import Halo

_MARGINS = (24, 12, 6)
BLOCK = 64  # pixels, by which labels are grouped into regions


@dataclass(frozen=True, eq=False)
class Layout:
    shape: tuple[int, int]
    regions: list[tuple[Window, Window]]  # each on the labels' grid, then in the tile
    sources: Int[np.ndarray, "labels 2"]  # of the labelled pixels on their grid, in reading order
    places: Int[np.ndarray, "labels 2"]  # of the same in the tile
    surrounded: np.ndarray  # whether each lies in a region, among its true neighbours


def enough(shapes: Sequence[tuple[int, int]]) -> int:
    """The pixels of some forty scenes. More would cost memory, and change little."""
    return max(40 * max(rows * cols for rows, cols in shapes), 2**14)


def lay_out(
    extents: Sequence[Window],
    rows: np.ndarray,
    cols: np.ndarray,
    budget: int,
    context: Halo = Halo(),
) -> Layout:
    """Regions of at most ``budget`` pixels in all, with the widest margin that fits.

    Within ``context``, a surrounded pixel sees what it sees in its scene, on the same stride.
    The scenes' ``extents`` lie one below another, and each from the start of a block.
    """

    def after(end: int) -> int:  # where the scene's edge cuts a margin, the gap stands in for it
        return -(-(end + max(context.pixels, 1)) // context.stride) * context.stride

    boxes = _boxes(extents, rows, cols, budget, context)
    width = max(*(box.cols for box, _ in boxes), math.isqrt(sum(_area(b) for b, _ in boxes)))
    if len(boxes) == 1:
        width = boxes[0][0].cols
    at_rows, at_cols = np.zeros_like(rows), np.zeros_like(cols)
    surrounded, regions = np.zeros(len(rows), bool), []
    top = left = bottom = 0
    for box, members in sorted(boxes, key=lambda pair: -pair[0].rows):
        if left + box.cols > width:
            top, left = after(bottom), 0
        regions.append((box, Window(top, left, *box.shape)))
        at_rows[members] = rows[members] - box.row + top
        at_cols[members] = cols[members] - box.col + left
        surrounded[members] = True
        left, bottom = after(left + box.cols), max(bottom, top + box.rows)
    if loose := int((~surrounded).sum()):
        down, across = np.divmod(np.arange(loose), width)
        at_rows[~surrounded], at_cols[~surrounded] = after(bottom) + down, across
        bottom = after(bottom) + int(down[-1]) + 1
    sources, places = np.stack([rows, cols], axis=1), np.stack([at_rows, at_cols], axis=1)
    return Layout((bottom, width), regions, sources, places, surrounded)


def _boxes(
    scenes: Sequence[Window], rows: np.ndarray, cols: np.ndarray, budget: int, context: Halo
) -> list[tuple[Window, np.ndarray]]:
    owners = extent_of(scenes, rows)

    def around(members: np.ndarray, margin: int) -> Window:
        box = Window.around(rows[members], cols[members]).grow(max(margin, context.pixels))
        scene = scenes[owners[members[0]]]
        return box.intersect(scene).relative_to(scene).aligned(context.stride).placed_in(scene)

    for margin in _MARGINS:
        for sets in (by_block(owners, 0 * cols, 1), by_block(rows, cols, BLOCK)):
            boxes = [(around(members, margin), members) for members in sets]
            if sum(_area(box) for box, _ in boxes) <= budget:
                return boxes
    order = np.random.default_rng(0).permutation(len(boxes))
    turns = [count() for _ in scenes]  # each scene gets a region before any gets a second
    shuffled = sorted((boxes[k] for k in order), key=lambda box: next(turns[owners[box[1][0]]]))
    fitting = np.cumsum([_area(box) for box, _ in shuffled]) <= budget
    return shuffled[: max(fitting.sum(), 1)]


def _area(box: Window) -> int:
    return box.rows * box.cols
