"""The few sizes that arrays are padded to, so that new data meets a program that is compiled."""

import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

MANY_BANDS = 1024  # beyond which memory comes before speed
_SQUARES = 64, 160  # up to here, padding costs far less than compiling
_CHEAP_PIXELS = 160**2
_LANES = 16  # a CPU is faster on 16 classes than on 8
_FEWEST_LABELS = 256
_ALIGNMENT = 64  # bytes, at which a CPU device takes an array without a copy


def sides() -> Iterator[int]:
    """32, 64, and from 128 on three to each doubling."""
    yield from (32, 64)
    yield from (side << doublings for doublings in count() for side in (128, 160, 200))


def side_rung(side: int) -> int:
    return next(rung for rung in sides() if rung >= side)


def shape_rung(shape: tuple[int, int]) -> tuple[int, int]:
    """The shape itself if it is so thin that padding would more than double it."""
    square = next((side for side in _SQUARES if max(shape) <= side), None)
    rows, cols = (square or side_rung(side) for side in shape)
    return (rows, cols) if rows * cols <= 2 * math.prod(shape) + _CHEAP_PIXELS else shape


def label_rung(labels: int) -> int:
    """256, 384, 512, 768, and from 1024 on four to each doubling."""
    step = 1 << max(labels.bit_length() - (2 if labels < 1024 else 3), 0)
    return max(labels + -labels % step, _FEWEST_LABELS)


def channel_rung(channels: int) -> int:
    """For bands and classes."""
    return channels + -channels % _LANES


def padded(values: Any, shape: tuple[int, ...]) -> Any:
    """With zeros after the end of the first axes. In a mask, those are invalid pixels."""
    if np.shape(values)[: len(shape)] == shape:
        return values
    values = np.asarray(values)
    larger = aligned_zeros((*shape, *values.shape[len(shape) :]), values.dtype)
    larger[tuple(map(slice, values.shape))] = values
    return larger


def resized(values: Any, shape: tuple[int, ...]) -> Any:
    """The first axes are cut or padded, on the host."""
    if np.shape(values)[: len(shape)] == shape:
        return values
    return padded(np.asarray(values)[tuple(map(slice, shape))], shape)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _ALIGNMENT, np.uint8)
    return room[-room.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)
