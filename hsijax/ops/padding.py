"""The few sizes that arrays are padded to, so that new data meets a program that is compiled.

``padded_size`` is the one rule. The functions below it say how coarse each kind of size may be.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

MANY_BANDS = 1024  # beyond which memory comes before speed
_SQUARES = 64, 160  # for a tile up to these sides, padding costs far less than compiling
_ALIGNMENT = 64  # bytes, at which a CPU device takes an array without a copy


def padded_size(size: int, step: int = 1, digits: int = 3) -> int:
    """Round up to a multiple of ``step`` that has only so many leading binary ``digits``.

    Three digits give four sizes to each doubling, and add less than a quarter.
    """
    return size + -size % max(step, 1 << max(size.bit_length() - digits, 0))


def padded_side(side: int) -> int:
    return padded_size(side, 32)


def padded_labels(labels: int) -> int:
    return padded_size(max(labels, 256), 128)


def padded_channels(channels: int) -> int:
    """For bands and classes. A CPU is faster on 16 classes than on 8."""
    return padded_size(channels, 16, digits=5)


def padded_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """A tile's rows and columns. A strip that padding would more than double keeps its shape."""
    square = next((side for side in _SQUARES if max(shape) <= side), None)
    rows, cols = (square or padded_side(side) for side in shape)
    return (rows, cols) if rows * cols <= 2 * math.prod(shape) + _SQUARES[-1] ** 2 else shape


def padded(values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """On the host, with zeros after the end of the first axes. In a mask, those are invalid."""
    values = np.asarray(values)
    if values.shape[: len(shape)] == shape:
        return values
    larger = aligned_zeros((*shape, *values.shape[len(shape) :]), values.dtype)
    larger[tuple(map(slice, values.shape))] = values
    return larger


def stacked(*arrays: ArrayLike) -> Any:
    """Along a new first axis, with zeros that bring the last axes to one length.

    One loop can then serve them all, and compiles once. NumPy's arrays stay on the host.
    """
    xp = jnp if any(isinstance(own, jax.Array) for own in arrays) else np
    if len(shapes := {np.shape(own) for own in arrays}) == 1:
        return xp.stack(arrays)
    *first, widest = max(shapes)
    margins = ([(0, 0)] * len(first) + [(0, widest - np.shape(own)[-1])] for own in arrays)
    return xp.stack([*map(xp.pad, arrays, margins)])


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + _ALIGNMENT, np.uint8)
    return buffer[-buffer.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)
