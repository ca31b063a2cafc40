"""A U-Net that classifies every pixel of a chip, after Ronneberger, Fischer and Brox."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.nn.hsinet import Levels
from hsijax.nn.hsinet_crf import CRFLayer
from hsijax.nn.layers import Conv, largest
from hsijax.nn.unet_block import Block
from hsijax.ops.convolution import quarters
from hsijax.shapes import checked

_DISTANCES = (1, 3)  # of the pixels that the CRF links


class DenseUNet(nn.Module):
    """Gives the logits of every pixel, for chips of any size.

    Each level has one of ``UNet``'s blocks on the way down, and one on the way up. Between levels,
    2 x 2 pixels are averaged or a pixel is repeated.

    A pixel that holds a NaN has no data. It is treated like the ground beyond the chip's edge: no
    other pixel depends on it, and its own logits mean nothing.
    """

    widths: tuple[int, ...]  #: the channels of each level; each halves the rows and columns
    classes: int  #: how many logits it gives a pixel
    #: The channels of a first block that reads each spectrum alone. With 0 there is none.
    spectral: int = 0
    #: Mean-field updates of a last ``CRFLayer``, which draws alike neighbours to one class. The
    #: logits are then the logarithms of its marginals. With 0 there is no CRF.
    crf: int = 0
    axis_name: str | None = None  #: a mapped axis, over which batch statistics are averaged
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @property
    def stride(self) -> int:
        """A part of an image gives the whole image's logits if it starts on a multiple of this."""
        return 2 ** (len(self.widths) - 1)

    @property
    def reach(self) -> int:
        """How many pixels away a logit still depends on the input."""
        return 4 * self.stride - 3 + self.crf * max(_DISTANCES)

    @nn.compact
    @checked
    def __call__(
        self, x: Float[Array, "batch rows cols inputs"], train: bool = False
    ) -> Float[Array, "batch rows cols classes"]:
        """``train`` needs ``mutable=["batch_stats"]``."""
        rows, cols = x.shape[1:3]
        block = Block(partial(Conv, chips=True), train, self.axis_name, self.dtype)
        margins = (0, 0), (0, -rows % self.stride), (0, -cols % self.stride), (0, 0)
        valid = jnp.pad(~jnp.isnan(x).any(axis=-1, keepdims=True), margins)
        x = chips = jnp.where(valid, jnp.pad(jnp.asarray(x, self.dtype), margins), 0)
        if self.spectral:
            x = block._replace(conv=partial(Conv, taps=(1, 1)))("spectral", x, self.spectral, valid)
        skips: list[tuple[Array, Array]] = []
        for level, width in enumerate(self.widths, start=1):
            if skips:
                x, valid = _halved(x), largest(quarters(valid))
            skips.append((x := block(f"e{level}", x, width, valid), valid))
        for level in range(len(self.widths) - 1, 0, -1):
            skip, valid = skips[level - 1]
            x = block(f"d{level}", skip, self.widths[level - 1], valid, below=x)
        logits = Conv(self.classes, (1, 1), name="head")(x)
        return (_smoothed(self.crf, logits, chips, valid) if self.crf else logits)[:, :rows, :cols]


def _halved(x: Array) -> Array:
    batch, rows, cols, channels = x.shape
    return x.reshape(batch, rows // 2, 2, cols // 2, 2, channels).mean(axis=(2, 4))


def _smoothed(iterations: int, logits: Array, chips: Array, valid: Array) -> Array:
    each = nn.vmap(CRFLayer, variable_axes={"params": None}, split_rngs={"params": False})
    guide = jnp.asarray(chips, jnp.float32)
    layer = each(_DISTANCES, iterations, jnp.float32, name="crf")
    marginals = layer(logits, Levels(guide, guide, guide, ()), valid[..., 0])
    return jnp.log(jnp.maximum(marginals, 1e-30)).astype(logits.dtype)
