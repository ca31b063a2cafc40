"""Control over which arrays the CPU compiler stores."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def stored(compute: Callable[[], Array], when: Array) -> Array:
    """``compute()``, evaluated once and kept, however many later operations read it.

    XLA's CPU backend recomputes cheap operations inside each reader, which multiplies the cost
    of chained stencils, and it drops ``optimization_barrier`` before it decides. It cannot fuse
    across a conditional. ``when`` must be true, and not a constant of the program.
    """
    result = jax.eval_shape(compute)
    return lax.cond(when, compute, lambda: jnp.zeros(result.shape, result.dtype))
