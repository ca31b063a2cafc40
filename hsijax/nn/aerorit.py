"""The U-Net with squeeze-excitation of AeroRIT, by Rangnekar and others."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from hsijax.nn.layers import Conv, largest
from hsijax.ops.convolution import interleave, quarters
from hsijax.shapes import checked


class AeroRITUNet(nn.Module):
    """Gives the logits of each patch's middle pixel. Patches are padded to fit the poolings."""

    widths: tuple[int, ...]  #: the channels of each level; each halves the rows and columns
    classes: int  #: how many logits it gives
    axis_name: str | None = None  #: a mapped axis, over which batch statistics are averaged
    dtype: DTypeLike | None = None  #: the type that it computes in; weights stay in float32

    @nn.compact
    @checked
    def __call__(
        self, x: Float[Array, "batch side side inputs"], train: bool = False
    ) -> Float[Array, "batch classes"]:
        """``train`` needs ``mutable=["batch_stats"]``."""
        dense = partial(nn.Dense, dtype=self.dtype)
        norm = partial(nn.BatchNorm, momentum=0.9, axis_name=self.axis_name, dtype=self.dtype)

        def down(x: Array, width: int) -> Array:
            for _ in range(2):
                x = nn.relu(norm(not train)(Conv(width)(x)))
                squeezed = nn.PReLU()(dense(max(width // 2, 1))(x.mean(axis=(1, 2))))
                x *= nn.sigmoid(dense(width)(squeezed))[:, None, None]
            return x

        lacking = -x.shape[1] % 2 ** (len(self.widths) - 1)
        margin = (lacking // 2, lacking - lacking // 2)
        middle = x.shape[1] // 2 + margin[0]
        x, skips = jnp.pad(jnp.asarray(x, self.dtype), ((0, 0), margin, margin, (0, 0))), []
        for width in self.widths[:-1]:
            skips.append(down(x, width))
            x = largest(quarters(skips[-1]))
        x = down(x, self.widths[-1])
        for skip in reversed(skips):
            width = skip.shape[-1]
            # A 2 x 2 transposed convolution at stride 2: one product for each corner of a block.
            x = interleave(jnp.split(dense(4 * width, use_bias=False)(x), 4, axis=-1))
            bias = self.param(f"up_{len(x[0])}", nn.initializers.zeros, (width,), jnp.float32)
            x += bias.astype(x.dtype)
            x = jnp.concatenate([x, skip], axis=-1)
            x = nn.relu(Conv(width)(nn.relu(Conv(width)(x))))
        return dense(self.classes)(x[:, middle, middle])
