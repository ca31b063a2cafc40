"""What the card can do at best: matrix products, passes over memory, and turns of a loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from experiments.benchmarks.timing import alternate
from experiments.gpu.figures import READY, Figure, Figures

_CALLS = 10  # in one timing, so that the host's delay is hidden
_TURNS = 10_000


def run(tiny: bool) -> Figures:
    rates = {
        "bfloat16": matrix_rate(tiny),
        "TF32": matrix_rate(tiny, jnp.float32),
        "float32": matrix_rate(tiny, jnp.float32, "highest"),
    }
    values = jnp.ones(2**20 if tiny else 2**28, jnp.float32)
    passes = _timer(jax.jit(lambda x: x + 1), values)
    looped = jax.jit(partial(jax.lax.fori_loop, 0, _TURNS, lambda _, x: jnp.sin(x)))
    turns = _timer(looped, values[:8])
    yield READY
    for name, rate in rates.items():
        yield Figure(f"matrix products in {name}, TFLOP/s", rate() / 1e12)
    yield Figure("memory read and written, TB/s", 2 * values.nbytes / passes() / 1e12)
    yield Figure("a turn of a loop, microseconds", 1e6 * turns() / _TURNS)


def matrix_rate(
    tiny: bool, dtype: Any = jnp.bfloat16, precision: str = "default"
) -> Callable[[], float]:
    """A function that measures it, in FLOP/s. The values are random, since zeros are faster."""
    side = 256 if tiny else 8192
    a, b = jax.random.normal(jax.random.key(0), (2, side, side), dtype)
    seconds = _timer(jax.jit(partial(jnp.matmul, precision=precision)), a, b)
    return lambda: 2 * side**3 / seconds()


def _timer(function: Callable[..., Any], *arguments: Any) -> Callable[[], float]:
    """Compiles the function, and returns one that measures the seconds of a call."""

    def calls() -> Any:
        for _ in range(_CALLS):
            result = function(*arguments)
        return result

    jax.block_until_ready(function(*arguments))
    return lambda: alternate(calls, repeats=5)[0] / _CALLS
