"""The block that ``UNet`` and ``DenseUNet`` are made of. It adds its layers to its caller."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from hsijax.nn.layers import Conv, Dropout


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
        shape, mask = (*x.shape[:-1], width), None if valid is None else valid.reshape(-1, 1)
        conv = partial(self.conv, width, use_bias=False)
        x = conv(name=name)(x)
        if below is not None:
            x += conv(name=f"{name}_below").of_enlarged(below)
        norm = partial(nn.BatchNorm, axis_name=self.axis_name, dtype=self.dtype, momentum=0.9)
        x = norm(not self.train, epsilon=1e-3, name=f"{name}_norm")(x.reshape(-1, width), mask=mask)
        x = Dropout(self.dropout)(nn.leaky_relu(x, 0.3), self.train)
        return (x if mask is None else jnp.where(mask, x, 0)).reshape(shape)
