"""The U-Net of CEU-Net: five blocks at one resolution, with two skips."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.nn.layers import Conv
from hsijax.nn.unet_block import Block
from hsijax.shapes import checked


class UNet(nn.Module):
    """Gives the logits of each patch's middle pixel.

    At stride 1 a transposed convolution is a plain one with its kernel mirrored, so the decoder
    has plain ones. A single pixel meets only the middle taps, and the others are then not stored.
    """

    widths: tuple[int, ...]  #: the channels of each of the encoder's blocks
    classes: int  #: how many logits it gives
    dropout: float = 0.2  #: the share of units that training drops after each block
    axis_name: str | None = None  #: a mapped axis, over which batch statistics are averaged
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @nn.compact
    @checked
    def __call__(
        self, x: Float[Array, "batch side side inputs"], train: bool = False
    ) -> Float[Array, "batch classes"]:
        """``train`` needs ``mutable=["batch_stats"]`` and ``rngs={"dropout": key}``."""
        x, side = jnp.asarray(x, self.dtype), x.shape[1]
        taps, gain = ((3, 3), 1.0) if side > 1 else ((1, 1), 1 / 9)
        conv = partial(Conv, taps=taps, gain=gain)
        block = Block(conv, train, self.axis_name, self.dtype, self.dropout)
        skips = []
        for level, width in enumerate(self.widths, start=1):
            skips.append(x := block(f"e{level}", x, width))
        for level in range(len(self.widths) - 1, 0, -1):
            x = jnp.concatenate([block(f"d{level}", x, self.widths[level]), skips[level - 1]], -1)
        near = slice(max(side // 2 - 1, 0), side // 2 + 2)
        middle = min(side // 2, 1)
        return conv(self.classes, name="head")(x[:, near, near])[:, middle, middle]
