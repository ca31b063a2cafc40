"""Measure how far a network looks, and by which shifts of its input its features only shift.

A network that passes can map any image at once, and in tiles with no seams. One that attends to
all of its input, pools over it or knows positions does not pass, and is applied patch by patch.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

_LENGTH = 160  # of the trial image, at least
_MOST_BYTES = 2**30  # of a trial. Attention over all its pixels may need more.
_TOLERANCE = 1e-4  # of the features' size


class Reach(NamedTuple):
    pixels: int  # a multiple of the stride
    stride: int


def reach_of(features: Callable[[Array], Array], patch: int, channels: int) -> Reach | None:
    """``features`` takes one image. It is tried on a tall one and on a wide one."""
    found = []
    for turned in (features, lambda x: features(x.swapaxes(0, 1)).swapaxes(0, 1)):
        if (own := _along_rows(turned, patch, channels)) is None:
            return None
        found.append(own)
    pixels, stride = max(own.pixels for own in found), math.lcm(*(own.stride for own in found))
    return Reach(pixels + -pixels % stride, stride)


def _along_rows(features: Callable[[Array], Array], patch: int, channels: int) -> Reach | None:
    half = patch * max(-(-_LENGTH // (2 * patch)), 2)
    x, other = np.random.default_rng(0).normal(size=(2, 2 * half, patch, channels)).astype("f4")
    try:
        with jax.default_matmul_precision("highest"):
            compiled = jax.jit(features).lower(x).compile()
    except Exception:  # whatever a network raises that takes only its own size
        return None
    if (held := compiled.memory_analysis()) and held.temp_size_in_bytes > _MOST_BYTES:
        return None
    if (plain := np.asarray(compiled(x))).shape[:2] != x.shape[:2]:
        return None

    def changed(x: np.ndarray, shift: int = 0) -> np.ndarray:
        gaps = np.abs(np.roll(compiled(x), -shift, axis=0) - plain)
        return ~(gaps <= _TOLERANCE * np.abs(plain).max(axis=(0, 1))).all(axis=(1, 2))

    # Other noise in one half of the image, and the rows of the other half that notice.
    above = changed(np.concatenate([x[:half], 3 * other[half:]]))[:half][::-1]
    below = changed(np.concatenate([3 * other[:half], x[half:]]))[half:]
    pixels = int(np.flatnonzero(above | below).max(initial=-1)) + 1
    for stride in (n for n in range(1, patch + 1) if patch % n == 0):
        edge = pixels + 2 * stride
        if edge < half and not changed(np.roll(x, stride, axis=0), stride)[edge:-edge].any():
            return Reach(pixels, stride)
    return None
