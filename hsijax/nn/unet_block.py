"""The block that ``UNet`` and ``DenseUNet`` are made of. It adds its layers to its caller."""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from hsijax.nn.layers import Conv, Dropout
from hsijax.ops.compiler import stored

_MOMENTUM, _EPSILON = 0.9, 1e-3


class Block(NamedTuple):
    """A convolution, batch norm, a leaky ReLU and dropout."""

    conv: Callable[..., Conv]  # from the width and a name
    train: bool
    axis_name: str | None
    dtype: DTypeLike | None
    dropout: float = 0.0

    def __call__(
        self,
        name: str,
        x: Array,
        width: int,
        valid: Array | None = None,
        below: Array | None = None,
    ) -> Array:
        """Pixels that are not ``valid`` count in no statistic, and come out as zeros.

        An image from ``below``, of half the rows and columns, is enlarged and joined to ``x``.
        """
        conv = partial(self.conv, width, use_bias=False)
        x = conv(name=name)(x)
        if below is not None:
            x = stored(partial(operator.add, x, conv(name=f"{name}_below").of_enlarged(below)))
        pixels, name = x.reshape(-1, width), f"{name}_norm"
        if valid is None:
            norm = partial(nn.BatchNorm, axis_name=self.axis_name, dtype=self.dtype, name=name)
            pixels = norm(not self.train, momentum=_MOMENTUM, epsilon=_EPSILON)(pixels)
            return self._activated(pixels).reshape(x.shape)
        mask = valid.reshape(-1, 1)
        pixels = _MaskedNorm(self.axis_name, name=name)(pixels, mask, self.train)
        return jnp.where(mask, self._activated(pixels), 0).reshape(x.shape)

    def _activated(self, pixels: Array) -> Array:
        return Dropout(self.dropout)(nn.leaky_relu(pixels, 0.3), self.train)


class _MaskedNorm(nn.Module):
    """Flax's ``BatchNorm`` with a mask, which holds two fewer copies of the pixels than that."""

    axis_name: str | None

    @nn.compact
    def __call__(self, pixels: Array, mask: Array, train: bool) -> Array:
        shape = pixels.shape[-1:]
        kept_mean = self.variable("batch_stats", "mean", jnp.zeros, shape, jnp.float32)
        kept_variance = self.variable("batch_stats", "var", jnp.ones, shape, jnp.float32)
        mean, variance = kept_mean.value, kept_variance.value
        if train and not self.is_initializing():
            x = pixels * mask.astype(jnp.promote_types(pixels.dtype, jnp.float32))
            sums = mask.sum(dtype=x.dtype), x.sum(axis=0), jnp.square(x).sum(axis=0)
            count, *totals = lax.psum(sums, self.axis_name) if self.axis_name else sums
            mean, second = (total / jnp.maximum(count, 1) for total in totals)
            variance = jnp.maximum(second - mean**2, 0)
            for kept, new in (kept_mean, mean), (kept_variance, variance):
                kept.value += ((1 - _MOMENTUM) * (new - kept.value)).astype(kept.value.dtype)
        gain = self.param("scale", nn.initializers.ones, shape, jnp.float32)
        gain *= lax.rsqrt(variance + _EPSILON)
        shift = self.param("bias", nn.initializers.zeros, shape, jnp.float32) - mean * gain
        return (pixels * gain + shift).astype(pixels.dtype)
