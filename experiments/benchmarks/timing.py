"""How every benchmark measures: the sides take turns, and the median counts."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def alternate(*sides: Callable[[], Any], repeats: int = 3) -> list[float]:
    """The median seconds of each side."""
    rounds = [[timed(side)[0] for side in sides] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]
