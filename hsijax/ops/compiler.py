"""Ways around what XLA's CPU backend compiles badly. None of them changes a result."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def stored(compute: Callable[[], Array]) -> Array:
    """``compute()``, evaluated once and kept, however many later operations read it.

    The backend recomputes cheap operations inside each reader, which multiplies the cost of
    chained stencils. It cannot fuse across a conditional. A barrier alone is dropped too early to
    stop fusion, but late enough to keep the conditional, also inside a caller's ``jit``.
    """
    like = jax.eval_shape(compute)
    return lax.cond(lax.optimization_barrier(True), compute, lambda: jnp.zeros_like(like))
