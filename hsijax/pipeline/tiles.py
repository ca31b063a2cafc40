"""The one tiler: cut a scene into pieces with halos, and read them ahead of the work."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from itertools import takewhile
from time import monotonic
from typing import NamedTuple, TypeVar

from hsijax.ops.padding import shape_rung, side_rung, sides
from hsijax.parallel.executables import forget_if_crowded
from hsijax.parallel.memory import release_memory
from hsijax.scene import Window
from hsijax.stage import Halo

_SMALLEST_CORE = 16
_TIDY_EVERY = 0.4  # seconds: after each small piece, that would take a third of the time
# In pixels that take as long to map:
_OVERHEAD = 2000  # each further tile
COMPILING = 700_000  # the programs for another size of tile

#: Along one axis: the start and size of each window, then of its core.
Spans = list[tuple[int, int, int, int]]
Item = TypeVar("Item")
Loaded = TypeVar("Loaded")


class Piece(NamedTuple):
    window: Window  # what to read
    core: Window  # where the result is right

    @property
    def inside(self) -> tuple[slice, slice]:
        """The core, as an index into the window."""
        return self.core.relative_to(self.window).slices


def pieces(shape: tuple[int, int], halo: Halo, pixels: int) -> list[Piece]:
    """Cover ``shape`` with windows of at most ``pixels`` pixels, where the halo allows that.

    Edge windows are moved inward rather than padded. So all have one shape, which compiles once,
    and a scene's border is always a window's border. Neighbouring cores may overlap.
    """
    rows, cols = shape
    side = math.isqrt(pixels)
    tall = _spans(rows, halo, max(side, pixels // cols))
    return _grid(tall, _spans(cols, halo, max(side, pixels // tall[0][1])))


def common_pieces(
    shape: tuple[int, int], halo: Halo, pixels: int, compiling: float = COMPILING
) -> tuple[list[Piece], tuple[int, int]]:
    """``pieces`` for stages that allow padding, and the size on the ladder to pad each to."""
    plain = pieces(shape, halo, pixels)
    if math.prod(whole := shape_rung(shape)) <= pixels:
        return plain, whole

    def options(length: int) -> Iterator[tuple[int, int]]:
        """Sides of a window, and how many cover the length."""
        least = 2 * halo.pixels + max(halo.pixels, _SMALLEST_CORE)
        for side in takewhile(lambda side: side < length, sides()):
            if side >= least:
                yield side, math.ceil(length / (side - 2 * halo.pixels))
        yield side_rung(length), 1

    choices = [
        (down * across * work_of((tall, wide)), tall, wide)
        for tall, down in options(shape[0])
        for wide, across in options(shape[1])
        if tall * wide <= pixels
    ]
    work = len(plain) * work_of(plain[0].window.shape)
    if halo.stride > 1 or len(plain) == 1 or not choices or min(choices)[0] > work + compiling:
        return plain, plain[0].window.shape
    _, tall, wide = min(choices)
    spans = (
        _placed(length, halo, side, side - 2 * halo.pixels) if side < length else _whole(length)
        for length, side in zip(shape, (tall, wide), strict=True)
    )
    return _grid(*spans), (tall, wide)


def work_of(shape: tuple[int, int]) -> int:
    """Of one tile, in pixels."""
    return math.prod(shape) + _OVERHEAD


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


def _grid(tall: Spans, wide: Spans) -> list[Piece]:
    return [
        Piece(Window(row, col, height, width), Window(top, left, core_height, core_width))
        for row, height, top, core_height in tall
        for col, width, left, core_width in wide
    ]


def _whole(length: int) -> Spans:
    return [(0, length, 0, length)]


def _spans(length: int, halo: Halo, longest: int) -> Spans:
    margin = 2 * halo.pixels + halo.stride - 1
    most = max(longest - margin, halo.pixels, _SMALLEST_CORE)
    if length <= max(longest, most + margin):
        return _whole(length)
    core = math.ceil(length / math.ceil(length / most))
    size = core + margin
    size += (length - size) % halo.stride  # so that the last window also starts on the stride
    return _placed(length, halo, size, core)


def _placed(length: int, halo: Halo, size: int, core: int) -> Spans:
    starts = (min(start, length - core) for start in range(0, length, core))
    before = ((max(start - halo.pixels, 0), start) for start in starts)
    return [(min(at - at % halo.stride, length - size), size, start, core) for at, start in before]
