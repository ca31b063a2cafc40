"""The one tiler: cut a scene into pieces with halos, and read them ahead of the work."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from hsijax.parallel.executables import forget_if_crowded
from hsijax.parallel.memory import release_memory
from hsijax.scene import Window
from hsijax.stage import Halo, Stage

_SMALLEST_CORE = 16
_CHEAP_PIXELS = 128**2  # they take far less time than compiling does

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
    wide = _spans(cols, halo, max(side, pixels // tall[0][1]))
    return [
        Piece(Window(row, col, height, width), Window(top, left, core_height, core_width))
        for row, height, top, core_height in tall
        for col, width, left, core_width in wide
    ]


def common_shape(shape: tuple[int, int], stages: Iterable[Stage]) -> tuple[int, int]:
    """What to pad a tile to, if the stages allow it, so that like sizes share their programs.

    Sides go up in steps of 32, and from 256 on in four steps to each doubling.
    """
    rows, cols = (side + -side % (1 << max(5, side.bit_length() - 3)) for side in shape)
    worthwhile = rows * cols <= 2 * math.prod(shape) + _CHEAP_PIXELS
    return (rows, cols) if worthwhile and all(stage.paddable for stage in stages) else shape


def padded(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """With zeros below and to the right, which in a mask are invalid pixels."""
    if values.shape[:2] == shape:
        return values
    larger = np.zeros((*shape, *values.shape[2:]), values.dtype)
    larger[: values.shape[0], : values.shape[1]] = values
    return larger


def read_ahead(
    items: Iterable[Item], read: Callable[[Item], Loaded]
) -> Iterator[tuple[Item, Loaded]]:
    """Yield each item with ``read(item)``, while a thread reads the next."""
    items = list(items)
    with ThreadPoolExecutor(1) as pool:
        ahead = [pool.submit(read, item) for item in items[:1]]
        for index, item in enumerate(items):
            forget_if_crowded()
            if len(items) > 1:
                release_memory()
            ahead[0].result()
            ahead += [pool.submit(read, following) for following in items[index + 1 : index + 2]]
            yield item, ahead.pop(0).result()


def _spans(length: int, halo: Halo, longest: int) -> list[tuple[int, int, int, int]]:
    """Along one axis: the start and size of each window, then of its core."""
    margin = 2 * halo.pixels + halo.stride - 1
    most = max(longest - margin, halo.pixels, _SMALLEST_CORE)
    if length <= max(longest, most + margin):
        return [(0, length, 0, length)]
    count = math.ceil(length / most)
    core = math.ceil(length / count)
    size = core + margin
    size += (length - size) % halo.stride  # so that the last window also starts on the stride
    starts = (min(index * core, length - core) for index in range(count))
    before = ((max(start - halo.pixels, 0), start) for start in starts)
    return [(min(at - at % halo.stride, length - size), size, start, core) for at, start in before]
