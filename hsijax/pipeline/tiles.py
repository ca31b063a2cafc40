"""The one tiler: cut a part of a scene into pieces with halos, and read them ahead of the work."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import islice, product
from time import monotonic
from typing import NamedTuple, TypeVar

from hsijax.ops.padding import padded_shape, padded_side
from hsijax.parallel.memory import release_memory
from hsijax.parallel.programs import forget_if_crowded
from hsijax.scene import Window
from hsijax.stage import Halo

_SMALLEST_CORE = 16
_TIDY_EVERY = 0.4  # seconds: after each small piece, that would take a third of the time
# In pixels that take as long to map:
_OVERHEAD = 2000  # each further tile
COMPILING = 700_000  # the programs for another size of tile

Shape = tuple[int, int]
Item = TypeVar("Item")
Loaded = TypeVar("Loaded")


class Piece(NamedTuple):
    window: Window  # what to read
    core: Window  # where the result is right
    shape: Shape  # that the window is padded to

    @property
    def inside(self) -> tuple[slice, slice]:
        """The core, as an index into the window."""
        return self.core.relative_to(self.window).slices


def pieces_within(
    pixels: int, wanted: Window, scene: Window, halo: Halo, *, padding: bool, at_once: int = 1
) -> list[Piece]:
    """``pieces`` of at most ``pixels`` if the halo allows: a single one, or those of least work.

    Where several are mapped ``at_once``, a last round that is not full costs as much as any.
    """
    options = []
    for side in product(_sides(wanted.rows, halo), _sides(wanted.cols, halo)):
        down, across = (_cut(axis, wanted, scene, halo, side[axis]) for axis in (0, 1))
        plain, count = (down.window, across.window), len(down.starts) * len(across.starts)
        compiling = {plain: COMPILING} | ({padded_shape(plain): 0} if padding else {})
        for shape, extra in compiling.items():
            rank = (
                max(math.prod(shape), pixels),
                count > 1,
                work_of(shape, count + -count % at_once) + extra,
            )
            options.append((rank, side, shape))
    _, side, shape = min(options)
    return [piece._replace(shape=shape) for piece in pieces(side, wanted, scene, halo)]


def pieces(side: Shape, wanted: Window, scene: Window, halo: Halo) -> list[Piece]:
    """Cover ``wanted`` with cores, whose windows lie in ``scene`` and have about this ``side``.

    Edge windows are moved inward. So all have one shape, which compiles once, and a scene's border
    is always a window's border. Neighbouring cores may overlap.
    """
    down, across = (_cut(axis, wanted, scene, halo, side[axis]) for axis in (0, 1))
    shape = down.window, across.window
    return [
        Piece(Window(row, col, *shape), Window(top, left, down.core, across.core), shape)
        for (row, top), (col, left) in product(down.starts, across.starts)
    ]


def work_of(shape: Shape, count: int = 1) -> int:
    """Of so many tiles, in pixels."""
    return count * (math.prod(shape) + _OVERHEAD)


def read_ahead(
    items: Iterable[Item], read: Callable[[Item], Loaded], threads: int = 1
) -> Iterator[tuple[Item, Loaded]]:
    """Yield each item with ``read(item)``, in order, while ``threads`` read the next ones."""
    if len(items := list(items)) < 2:  # in a new thread, GDAL would take 10 ms to start
        yield from ((item, read(item)) for item in items)
        return
    pool, tidied = ThreadPoolExecutor(threads), -math.inf
    try:
        # In the caller's context, so that warnings reach its report.
        started = (pool.submit(copy_context().run, read, item) for item in items)
        ahead = deque(islice(started, threads))
        for item in items:
            ahead[0].result()
            if monotonic() > tidied + _TIDY_EVERY:
                forget_if_crowded()
                release_memory()
                tidied = monotonic()
            ahead.extend(islice(started, 1))
            yield item, ahead.popleft().result()
    finally:
        pool.shutdown(wait=threads == 1)  # several map whole tiles, which no interrupt waits for


class _Axis(NamedTuple):
    """How the rows or the columns are cut."""

    core: int
    window: int
    starts: list[tuple[int, int]]  # of each window and its core


def _cut(axis: int, wanted: Window, scene: Window, halo: Halo, side: int) -> _Axis:
    length, whole, edge = wanted.shape[axis], scene.shape[axis], scene[axis]
    count = 1 if whole <= side else math.ceil(length / (side - _margin(halo)))
    core = math.ceil(length / count)
    window = core + _margin(halo)
    window += (whole - window) % halo.stride  # so that the last one also starts on the stride
    window, starts = min(window, whole), []
    for first in (wanted[axis] + min(k * core, length - core) for k in range(count)):
        before = max(first - halo.pixels - edge, 0)
        starts.append((edge + min(before - before % halo.stride, whole - window), first))
    return _Axis(core, window, starts)


def _sides(wanted: int, halo: Halo) -> Iterator[int]:
    """From that of the smallest core that is worth its halo, to one that holds all."""
    side = _margin(halo) + max(halo.pixels, _SMALLEST_CORE)
    yield side
    while side < wanted + _margin(halo):
        yield (side := padded_side(side + 1))


def _margin(halo: Halo) -> int:
    return 2 * halo.pixels + halo.stride - 1
