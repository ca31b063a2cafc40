"""Rectangles of pixels, and reading scattered pixels through them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np


class Window(NamedTuple):
    """A rectangle of pixels: its top-left corner and its size."""

    row: int
    col: int
    rows: int
    cols: int

    @classmethod
    def around(cls, rows: np.ndarray, cols: np.ndarray) -> "Window":
        top, left = int(rows.min()), int(cols.min())
        return cls(top, left, int(rows.max()) - top + 1, int(cols.max()) - left + 1)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.col, self.col + self.cols)

    def grow(self, pixels: int) -> "Window":
        return Window(
            self.row - pixels, self.col - pixels, self.rows + 2 * pixels, self.cols + 2 * pixels
        )

    def moved_into(self, other: "Window") -> "Window":
        """The nearest window of this size inside ``other``, and cut only if it is the larger."""
        rows, cols = min(self.rows, other.rows), min(self.cols, other.cols)
        row = min(max(self.row, other.row), other.row + other.rows - rows)
        return Window(row, min(max(self.col, other.col), other.col + other.cols - cols), rows, cols)

    def aligned(self, stride: int) -> "Window":
        """Grown up and to the left, until it starts on a multiple of ``stride``."""
        down, across = self.row % stride, self.col % stride
        return Window(self.row - down, self.col - across, self.rows + down, self.cols + across)

    def intersect(self, other: "Window") -> "Window":
        """The common part, which has no rows or no columns if there is none."""
        row, col = max(self.row, other.row), max(self.col, other.col)
        bottom = min(self.row + self.rows, other.row + other.rows)
        right = min(self.col + self.cols, other.col + other.cols)
        return Window(row, col, max(bottom - row, 0), max(right - col, 0))

    def relative_to(self, other: "Window") -> "Window":
        return Window(self.row - other.row, self.col - other.col, self.rows, self.cols)

    def placed_in(self, other: "Window") -> "Window":
        """The reverse of ``relative_to``."""
        return Window(self.row + other.row, self.col + other.col, self.rows, self.cols)

    def covers(self, other: "Window") -> bool:
        return self.intersect(other) == other

    def holds(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        rows, cols = rows - self.row, cols - self.col
        return (rows >= 0) & (rows < self.rows) & (cols >= 0) & (cols < self.cols)

    def centres(self) -> np.ndarray:
        """Of its pixels in reading order, as ``(pixels, 2)`` fractional columns and rows."""
        return np.indices(self.shape)[::-1].reshape(2, -1).T + np.add((self.col, self.row), 0.5)

    def every(self, step: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Slices to every ``step``-th pixel of the scene: in this window, and in an overview."""
        spans = (self.row, self.rows), (self.col, self.cols)
        inside = tuple(slice(-start % step, None, step) for start, _ in spans)
        overview = tuple(slice(-(-start // step), -(-(start + n) // step)) for start, n in spans)
        return inside, overview

    def blocks(self, rows: int, cols: int) -> Iterator["Window"]:
        """Cut into blocks of at most ``rows`` x ``cols``, in reading order."""
        for row in range(self.row, self.row + self.rows, rows):
            for col in range(self.col, self.col + self.cols, cols):
                yield Window(row, col, rows, cols).intersect(self)

    def strips(self, pixels: int) -> Iterator["Window"]:
        """Cut into runs of whole rows, each of at most so many ``pixels`` or else of one row."""
        return self.blocks(max(pixels // self.cols, 1), self.cols)


def by_block(rows: np.ndarray, cols: np.ndarray, side: int) -> list[np.ndarray]:
    """Indices of the pixels, grouped by the square block that each lies in."""
    block = (rows // side).astype(np.int64) * 2**32 + cols // side
    order = np.argsort(block, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(block[order])) + 1) if len(order) else []


def extent_of(extents: Sequence[Window], rows: np.ndarray) -> np.ndarray:
    """For each row, the index of its window, among windows that lie one below another."""
    return np.searchsorted([extent.row for extent in extents], rows, side="right") - 1


def gather(
    read: Callable[[Window], np.ndarray],
    rows: np.ndarray,
    cols: np.ndarray,
    out: np.ndarray,
    *,
    side: int,
) -> np.ndarray:
    """Fill ``out`` with some pixels, from windows around them of at most ``side`` pixels a side."""
    for members in by_block(rows, cols, side):
        box = Window.around(rows[members], cols[members])
        out[members] = read(box)[rows[members] - box.row, cols[members] - box.col]
    return out
