"""The one tiler: cut a part of a scene into pieces with halos, and read them ahead of the work."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import product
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
    pixels: int, wanted: Window, scene: Window, halo: Halo, *, padding: bool
) -> list[Piece]:
    """``pieces`` of at most ``pixels`` if the halo allows: a single one, or those of least work."""
    options = []
    for side in product(_sides(wanted.rows, halo), _sides(wanted.cols, halo)):
        down, across = _axes(wanted, scene, halo, side)
        plain, count = (down.window, across.window), down.pieces * across.pieces
        compiling = {plain: COMPILING} | ({padded_shape(plain): 0} if padding else {})
        for shape, extra in compiling.items():
            rank = max(math.prod(shape), pixels), count > 1, work_of(shape, count) + extra
            options.append((rank, side, shape))
    _, side, shape = min(options)
    return [piece._replace(shape=shape) for piece in pieces(side, wanted, scene, halo)]


def pieces(side: Shape, wanted: Window, scene: Window, halo: Halo) -> list[Piece]:
    """Cover ``wanted`` with cores, whose windows lie in ``scene`` and have about this ``side``.

    Edge windows are moved inward. So all have one shape, which compiles once, and a scene's border
    is always a window's border. Neighbouring cores may overlap.
    """
    down, across = _axes(wanted, scene, halo, side)
    shape = down.window, across.window
    return [
        Piece(Window(row, col, *shape), Window(top, left, down.core, across.core), shape)
        for row, top in down.starts(wanted.row, wanted.rows, scene.row, scene.rows, halo)
        for col, left in across.starts(wanted.col, wanted.cols, scene.col, scene.cols, halo)
    ]


def work_of(shape: Shape, count: int = 1) -> int:
    """Of so many tiles, in pixels."""
    return count * (math.prod(shape) + _OVERHEAD)


def read_ahead(
    items: Iterable[Item], read: Callable[[Item], Loaded]
) -> Iterator[tuple[Item, Loaded]]:
    """Yield each item with ``read(item)``, while a thread reads the next."""
    items, tidied = list(items), -math.inf
    with ThreadPoolExecutor(1) as pool:
        context = copy_context()  # the caller's, so that warnings reach its report
        ahead = [pool.submit(context.run, read, item) for item in items[:1]]
        for index, item in enumerate(items):
            if monotonic() > tidied + _TIDY_EVERY:
                forget_if_crowded()
                if len(items) > 1:
                    release_memory()
                tidied = monotonic()
            ahead[0].result()
            ahead += [pool.submit(context.run, read, own) for own in items[index + 1 : index + 2]]
            yield item, ahead.pop(0).result()


class _Axis(NamedTuple):
    """How one axis is cut: the number of pieces, and the lengths of each core and window."""

    pieces: int
    core: int
    window: int

    @classmethod
    def of(cls, wanted: int, whole: int, halo: Halo, side: int) -> "_Axis":
        count = 1 if whole <= side else math.ceil(wanted / (side - _margin(halo)))
        core = math.ceil(wanted / count)
        window = core + _margin(halo)
        window += (whole - window) % halo.stride  # so that the last one also starts on the stride
        return cls(count, core, min(window, whole))

    def starts(self, first: int, wanted: int, edge: int, whole: int, halo: Halo) -> list[Shape]:
        """Of each window and its core."""
        cores = (first + min(k * self.core, wanted - self.core) for k in range(self.pieces))
        before = ((max(core - halo.pixels - edge, 0), core) for core in cores)
        return [
            (edge + min(at - at % halo.stride, whole - self.window), core) for at, core in before
        ]


def _axes(wanted: Window, scene: Window, halo: Halo, side: Shape) -> tuple[_Axis, _Axis]:
    down = _Axis.of(wanted.rows, scene.rows, halo, side[0])
    return down, _Axis.of(wanted.cols, scene.cols, halo, side[1])


def _sides(wanted: int, halo: Halo) -> Iterator[int]:
    """From that of the smallest core that is worth its halo, to one that holds all."""
    side = _margin(halo) + max(halo.pixels, _SMALLEST_CORE)
    yield side
    while side < wanted + _margin(halo):
        yield (side := padded_side(side + 1))


def _margin(halo: Halo) -> int:
    return 2 * halo.pixels + halo.stride - 1
