"""Threads for work on large arrays, during which NumPy and GDAL release Python's lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from hsijax.cores import core_count
from hsijax.scene.windows import Window

_THREADED_VALUES = 2**20  # from which threads are worth starting

Item = TypeVar("Item")
Done = TypeVar("Done")


def is_large(values: int) -> bool:
    return values >= _THREADED_VALUES


def for_each(work: Callable[[Item], Done], items: Iterable[Item], values: int) -> list[Done]:
    """Side by side, if the work is on many ``values`` in all."""
    if not is_large(values):
        return list(map(work, items))
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(work, items))


def strips_of(window: Window, unit: int = 1) -> list[Window]:
    """One for each thread, parted where the row is a multiple of ``unit``."""
    cuts = np.linspace(window.row, window.row + window.rows, core_count() + 1)
    inner = (cuts[1:-1] / unit).round().astype(int) * unit
    edges = np.unique([cuts[0], *inner.clip(cuts[0], cuts[-1]), cuts[-1]]).astype(int).tolist()
    return [Window(top, window.col, end - top, window.cols) for top, end in pairwise(edges)]
