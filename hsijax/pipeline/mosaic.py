"""Lay out the surroundings of the labelled pixels as one small image.

Stages are fitted on a single tile. For a large scene that tile is a mosaic: regions around the
labels, parted by invalid pixels, and below them a strip of any labelled pixels left over.
"""

import math
from dataclasses import dataclass

import numpy as np

from hsijax.scene import Window, by_block

_MARGINS = (24, 12, 6)
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Mosaic:
    shape: tuple[int, int]
    regions: list[tuple[Window, Window]]  # each in the scene, then in the mosaic
    rows: np.ndarray  # of each labelled pixel, in the mosaic
    cols: np.ndarray
    surrounded: np.ndarray  # whether it lies in a region, among its true neighbours


def lay_out(scene: Window, rows: np.ndarray, cols: np.ndarray, budget: int) -> Mosaic:
    """Regions of at most ``budget`` pixels in all, with the widest margin that fits."""
    boxes = _boxes(scene, rows, cols, budget)
    width = max(*(box.cols for box, _ in boxes), math.isqrt(sum(_area(b) for b, _ in boxes)))
    if len(boxes) == 1:
        width = boxes[0][0].cols
    at_rows, at_cols = np.zeros_like(rows), np.zeros_like(cols)
    surrounded, regions = np.zeros(len(rows), bool), []
    top = left = bottom = 0
    for box, members in sorted(boxes, key=lambda pair: -pair[0].rows):
        if left + box.cols > width:
            top, left = bottom + 1, 0
        regions.append((box, Window(top, left, *box.shape)))
        at_rows[members], at_cols[members] = (
            rows[members] - box.row + top,
            cols[members] - box.col + left,
        )
        surrounded[members] = True
        left, bottom = left + box.cols + 1, max(bottom, top + box.rows)
    if loose := int((~surrounded).sum()):
        down, across = np.divmod(np.arange(loose), width)
        at_rows[~surrounded], at_cols[~surrounded] = bottom + 1 + down, across
        bottom += 2 + int(down[-1])
    return Mosaic((bottom, width), regions, at_rows, at_cols, surrounded)


def _boxes(
    scene: Window, rows: np.ndarray, cols: np.ndarray, budget: int
) -> list[tuple[Window, np.ndarray]]:
    for margin in _MARGINS:
        for sets in ([np.arange(len(rows))], by_block(rows, cols, _BLOCK)):
            boxes = [
                (Window.around(rows[m], cols[m]).grow(margin).intersect(scene), m) for m in sets
            ]
            if sum(_area(box) for box, _ in boxes) <= budget:
                return boxes
    shuffled = [boxes[k] for k in np.random.default_rng(0).permutation(len(boxes))]
    fitting = np.cumsum([_area(box) for box, _ in shuffled]) <= budget
    return shuffled[: max(fitting.sum(), 1)]


def _area(box: Window) -> int:
    return box.rows * box.cols
