"""Layers that the convolutional networks share."""

from functools import partial, reduce
from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from hsijax.ops import convolve
from hsijax.ops.chip_convolution import convolve_chips, enlarge_and_convolve_chips
from hsijax.ops.convolution import convolve_enlarged, convolve_to_quarters, enlarge_and_convolve


class Conv(nn.Module):
    """Stride 1. It computes in the type of its input, and keeps its weights in float32."""

    features: int
    taps: tuple[int, ...] = (3, 3)
    padding: Literal["same", "valid"] = "same"
    use_bias: bool = True
    #: Before a batch norm a bias has only rounding for a gradient, and Adam would scale that up.
    train_bias: bool = True
    #: Scales the variance of Glorot's initial weights.
    gain: float = 1.0
    #: A 3 x 3 kernel with ``same`` padding takes the forms that suit whole chips.
    chips: bool = False

    def __call__(self, x: Array) -> Array:
        kernel, bias = self._weights(x)
        convolution = convolve_chips if self.chips else partial(convolve, padding=self.padding)
        return convolution(x, kernel) + bias

    def quarters(self, x: Array, *, enlarged: bool = False) -> list[Array]:
        """The ``quarters`` of the result on ``x``, or on ``enlarge(x)``."""
        kernel, bias = self._weights(x)
        parts = (convolve_enlarged if enlarged else convolve_to_quarters)(x, kernel)
        return [part + bias for part in parts]

    def of_enlarged(self, x: Array) -> Array:
        """The result on ``enlarge(x)``."""
        kernel, bias = self._weights(x)
        convolution = enlarge_and_convolve_chips if self.chips else enlarge_and_convolve
        return convolution(x, kernel) + bias

    @nn.compact
    def _weights(self, x: Array) -> tuple[Array, Array | int]:
        shape = (*self.taps, x.shape[-1], self.features)
        initial = nn.initializers.variance_scaling(self.gain, "fan_avg", "uniform")
        kernel = self.param("kernel", initial, shape, jnp.float32).astype(x.dtype)
        if not self.use_bias:
            return kernel, 0
        bias = self.param("bias", nn.initializers.zeros, shape[-1:], jnp.float32).astype(x.dtype)
        return kernel, bias if self.train_bias else jax.lax.stop_gradient(bias)


class Dropout(nn.Module):
    """Its mask is a hash of each unit's place. On a CPU, Threefry costs more than a dense layer."""

    rate: float

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        if not train or not self.rate:
            return x
        seed = jax.random.key_data(self.make_rng("dropout"))[-1]
        bits = seed + jnp.arange(x.size, dtype=jnp.uint32).reshape(x.shape) * jnp.uint32(0x9E3779B9)
        for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # MurmurHash3's constants
            bits = (bits ^ (bits >> shift)) * jnp.uint32(factor)
        return jnp.where(bits >= jnp.uint32(self.rate * 2**32), x / (1 - self.rate), 0)


def largest(parts: list[Array]) -> Array:
    """Of an image's ``quarters``, this is 2 x 2 max-pooling."""
    return reduce(jnp.maximum, parts)
