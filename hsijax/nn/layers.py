"""Layers that the convolutional networks share."""

from functools import reduce
from typing import Literal

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from hsijax.ops.convolution import convolve, convolve_enlarged


class Conv(nn.Module):
    """Stride 1. It computes in the type of its input, and keeps its weights in float32."""

    features: int
    taps: tuple[int, ...] = (3, 3)
    padding: Literal["same", "valid"] = "same"
    use_bias: bool = True

    def __call__(self, x: Array) -> Array:
        kernel, bias = self._weights(x)
        return convolve(x, kernel, self.padding) + bias

    def of_enlarged(self, x: Array) -> list[Array]:
        """The ``quarters`` of the result on ``enlarge(x)``."""
        kernel, bias = self._weights(x)
        return [part + bias for part in convolve_enlarged(x, kernel)]

    @nn.compact
    def _weights(self, x: Array) -> tuple[Array, Array | int]:
        shape = (*self.taps, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.glorot_uniform(), shape).astype(x.dtype)
        if not self.use_bias:
            return kernel, 0
        return kernel, self.param("bias", nn.initializers.zeros, shape[-1:]).astype(x.dtype)


def largest(parts: list[Array]) -> Array:
    """Of an image's ``quarters``, this is 2 x 2 max-pooling."""
    return reduce(jnp.maximum, parts)
