"""From stored values to floats with the bands last, at about the speed of memory."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from hsijax.cores import core_count
from hsijax.scene.windows import Window

_CACHED_VALUES = 2**18  # are converted at a time, so that each pass finds them in the cache
_THREADED_VALUES = 2**20  # from which threads are worth starting

Item = TypeVar("Item")


@dataclass(frozen=True)
class Fresh:
    """A reader whose arrays are no one else's, and so may be converted where they are.

    That saves a copy: of 512 x 512 x 200 floats, 200 MB and at least 30 of 50 ms.
    """

    read: Callable[[Window], np.ndarray]

    def __call__(self, window: Window) -> np.ndarray:
        return self.read(window)


def is_large(values: int) -> bool:
    return values >= _THREADED_VALUES


def for_each(work: Callable[[Item], None], items: Iterable[Item], values: int) -> None:
    """Side by side, if the work is on many ``values`` in all."""
    if not is_large(values):
        list(map(work, items))
        return
    with ThreadPoolExecutor(core_count()) as pool:
        list(pool.map(work, items))


def strips_of(window: Window, unit: int = 1) -> list[Window]:
    """One for each thread, parted where the row is a multiple of ``unit``."""
    cuts = np.linspace(window.row, window.row + window.rows, core_count() + 1)
    inner = (cuts[1:-1] / unit).round().astype(int) * unit
    edges = np.unique([cuts[0], *inner.clip(cuts[0], cuts[-1]), cuts[-1]]).astype(int).tolist()
    return [Window(top, window.col, end - top, window.cols) for top, end in pairwise(edges)]


def as_floats(
    stored: np.ndarray,
    dtype: type,
    nodata: float | None,
    scale: np.ndarray | None,
    offset: np.ndarray | None,
    *,
    fresh: bool = False,
) -> np.ndarray:
    """``(rows, cols, bands)`` in C order, with NaN for nodata."""
    in_place = fresh and stored.dtype == dtype and stored.flags.c_contiguous
    values: np.ndarray = stored if in_place else np.empty(stored.shape, dtype)
    if not values.size:
        return values
    rows, cols, bands = values.shape
    across = min(max(_CACHED_VALUES // bands, 1), cols)
    down = max(_CACHED_VALUES // (across * bands), 1)
    by_band = bands > 16 and abs(stored.strides[2]) > abs(stored.strides[1])
    # Spelled out for a whole line, as NumPy is slow to broadcast over a short last axis.
    given = {np.multiply: scale, np.add: offset}.items()
    terms = [(f, np.full((across, bands), term, dtype)) for f, term in given if term is not None]

    def convert(strip: Window) -> None:
        # Bands that lie a power of two apart evict each other from the cache. These do not.
        buffer = np.empty((bands, down, across | 1), dtype).transpose(1, 2, 0) if by_band else None
        with np.errstate(over="ignore", invalid="ignore"):
            for block in strip.blocks(down, across):
                part, source = values[block.slices], stored[block.slices]
                if buffer is not None:
                    buffer[: block.rows, : block.cols] = source
                    source = buffer[: block.rows, : block.cols]
                if not in_place:
                    part[...] = source
                _mask(part, nodata, stored.dtype.kind == "f")
                for operation, line in terms:
                    operation(part, line[: block.cols], out=part)

    whole = Window(0, 0, rows, cols)
    for_each(convert, strips_of(whole, down) if is_large(values.size) else [whole], values.size)
    return values


def _mask(part: np.ndarray, nodata: float | None, floats: bool) -> None:
    if nodata is None and not floats:
        return
    low, high = part.min(), part.max()
    # Magnitudes this large are fill values, and their squares overflow float32.
    if floats and not (low > -1e18 and high < 1e18):
        part[np.abs(part) >= 1e18] = np.nan
    if nodata is not None and not ((fill := part.dtype.type(nodata)) < low or fill > high):
        part[part == fill] = np.nan
