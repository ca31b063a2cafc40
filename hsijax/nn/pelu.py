"""The parametric exponential linear unit."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float


def pelu(x: Float[Array, "*shape"], a: Array | float, b: Array | float) -> Float[Array, "*shape"]:
    """A line of slope ``a / b`` for ``x >= 0``, and ``a (exp(x / b) - 1)`` below."""
    scaled = x * (1 / b)
    below = jnp.where(scaled < 0, scaled, 0)  # so that the exponential cannot overflow
    return a * (scaled - below + jnp.exp(below) - 1)


class PELU(nn.Module):
    """One ``(a, b)`` a layer. They start at 1, and are trained as logarithms to stay positive."""

    dtype: DTypeLike | None = None  #: the type of its result; it computes in float32

    @nn.compact
    def __call__(self, x: Array) -> Array:
        a, b = jnp.exp(self.param("log_ab", nn.initializers.zeros, (2,), jnp.float32))
        return jnp.asarray(pelu(x, a, b), self.dtype)
