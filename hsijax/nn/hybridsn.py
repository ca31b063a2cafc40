"""HybridSN, of Roy, Krishna, Dubey and Chaudhuri: three 3D convolutions, then one in 2D."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.nn.layers import Conv, Dropout
from hsijax.shapes import checked

SMALLEST = 9  # four unpadded convolutions leave one pixel of it
_DEPTHS = (7, 5, 3)


class HybridSN(nn.Module):
    """Nothing is padded, so an input wider than ``patch`` gives the logits of every patch in it."""

    patch: int  #: the side of a patch; one below 9 is padded with zeros
    classes: int  #: how many logits it gives
    filters: tuple[int, ...] = (8, 16, 32, 64)  #: channels of three 3D convolutions, and one in 2D
    hidden: tuple[int, ...] = (256, 128)  #: the widths of the dense layers
    dropout: float = 0.4  #: the share of their units that training drops
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @nn.compact
    @checked
    def __call__(
        self, x: Float[Array, "batch rows cols inputs"], train: bool = False
    ) -> Float[Array, "batch fewer_rows fewer_cols classes"]:
        """``train`` needs ``rngs={"dropout": key}``."""
        lacking = max(SMALLEST - self.patch, 0)
        margin, channels = (lacking // 2, lacking - lacking // 2), sum(_DEPTHS) - 2 - x.shape[-1]
        x = jnp.pad(jnp.asarray(x, self.dtype), ((0, 0), margin, margin, (0, max(channels, 0))))
        x = jnp.moveaxis(x, -1, 1)[..., None]
        for depth, width in zip(_DEPTHS, self.filters, strict=False):
            x = nn.relu(Conv(width, (depth, 3, 3), "valid")(x))
        x = jnp.moveaxis(x, 1, 3).reshape(len(x), *x.shape[2:4], -1)
        x = nn.relu(Conv(self.filters[-1], padding="valid")(x))
        side = self.patch + lacking - SMALLEST + 1
        for width in self.hidden:  # dense layers, written as convolutions over all that is left
            gain = side**2 * (x.shape[-1] + width) / (side**2 * x.shape[-1] + width)
            x = nn.relu(Conv(width, (side, side), "valid", gain=gain)(x))
            x, side = Dropout(self.dropout)(x, train), 1
        return Conv(self.classes, (side, side), "valid")(x)
