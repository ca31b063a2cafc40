"""HSINet: features of subpixels (the TDNN), of pixels (the MCNN) and of superpixels."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from hsijax.errors import InputError
from hsijax.nn.layers import Conv, Dropout, largest
from hsijax.ops import Superpixels, superpixels
from hsijax.ops.convolution import interleave, quarters
from hsijax.ops.moments import floating
from hsijax.settings import setting
from hsijax.shapes import Image, Mask, checked

_BLOCK_TAPS = ((5, 4, 3), (3, 3, 3))  # a residual link spans each group


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """The settings that HSINet has with labels and without."""

    hidden: int = setting(128, at_least=1)  #: the width of the TDNN's layers
    width: int = setting(16, at_least=1)  #: the channels of the MCNN's blocks
    features: int = setting(8, at_least=1)  #: the MCNN's outputs for each pixel
    bank: tuple[int, ...] = setting((1, 3, 5), at_least=1, at_most=15)  #: the first filters' sides
    blocks: Literal["full", "plain"] = "full"  #: plain blocks only convolve
    #: Superpixels in each cell of ``cell`` x ``cell`` pixels. 0 does without them.
    superpixels: int = setting(4, at_least=0, at_most=16)
    cell: int = setting(12, at_least=4, at_most=32)  #: the side of a cell; even
    dropout: float = setting(0.1, at_least=0, at_most=0.95)  #: the share of dense units dropped

    def check_architecture(self, kind: str) -> None:
        if self.cell % 2:
            raise InputError(f"{kind}.cell must be even, not {self.cell}: the MCNN pools by two.")
        if not self.bank:
            raise InputError(f"{kind}.bank is empty. Give the side of at least one filter.")

    @property
    def floats(self) -> int:
        return 2 * self.hidden + (2 * len(self.bank) + 4) * self.width


class Levels(NamedTuple):
    """HSINet's features."""

    subpixel: Image  #: the TDNN's, from each spectrum alone
    pixel: Image  #: the MCNN's
    projected: Image  #: the subpixel features, at the width of the pixel features
    superpixels: tuple[Superpixels, ...]  #: from the subpixel and from the pixel features, or none


class TDNN(nn.Module):
    hidden: int
    outputs: int
    dropout: float
    dtype: DTypeLike | None = None

    @nn.compact
    def __call__(self, x: Array, train: bool = False) -> Array:
        for _ in range(2):
            x = Dropout(self.dropout)(nn.relu(nn.Dense(self.hidden, dtype=self.dtype)(x)), train)
        return nn.Dense(self.outputs, dtype=self.dtype)(x)


class MCNN(nn.Module):
    """It runs on a whole image, so that neighbours share their convolutions. Sides must be even."""

    shape: Architecture
    dtype: DTypeLike | None = None

    @nn.compact
    def __call__(self, image: Image, valid: Mask, groups: Superpixels | None, train: bool) -> Image:
        width, mask = self.shape.width, valid[None, ..., None]
        gain = 1.0 if groups is None else groups.halved().paint(typicality(groups, image))

        def block(x: Array, taps: int) -> Array:
            x = nn.relu(Conv(width, (taps, taps))(x)) * mask
            if self.shape.blocks == "plain":
                return x
            x = largest(quarters(x))
            if groups is not None:
                x = (gain * (x + groups.halved().mean(x[0])) / 2).astype(x.dtype)
            # A transposed convolution of 2 x 2, at stride 2.
            return interleave(jnp.split(Conv(4 * width, (1, 1))(x), 4, axis=-1)) * mask

        image, dense = jnp.asarray(image, self.dtype), partial(nn.Dense, dtype=self.dtype)
        scales = [nn.relu(Conv(width, (n, n), gain=2)(image[None])) * mask for n in self.shape.bank]
        x, link = jnp.concatenate(scales, axis=-1), sum(scales) / len(scales)
        for group in _BLOCK_TAPS:
            for taps in group:
                x = block(x, taps)
            link = x = x + link
        x = Dropout(self.shape.dropout)(nn.relu(dense(4 * width)(x[0])), train)
        return dense(self.shape.features)(x)


class HSINet(nn.Module):
    """A network on each spectrum, and one on the image. Rows and columns must be even."""

    shape: Architecture  #: the sizes of both
    subpixel: int  #: features of the TDNN, which has no classes to count
    #: The type that the networks compute in. Weights, superpixels and results stay in float32.
    dtype: DTypeLike | None = None

    def setup(self) -> None:
        self.tdnn = TDNN(self.shape.hidden, self.subpixel, self.shape.dropout, self.dtype)
        self.mcnn = MCNN(self.shape, self.dtype)
        self.projection = nn.Dense(self.shape.features)

    @checked
    def __call__(self, image: Image, valid: Mask, train: bool = False) -> Levels:
        """The two kinds of superpixels lie on grids half a cell apart, which hides the cells."""
        if valid.shape[0] % 2 or valid.shape[1] % 2:
            raise InputError(
                "HSINet: image must have the shape (rows, cols, channels) with even rows and "
                f"cols, but has {image.shape}. Add a row or column that is not valid."
            )
        side, count = self.shape.cell, self.shape.superpixels
        image = jnp.where(valid[..., None], image, 0)
        subpixel = floating(self.tdnn(image, train))
        first = superpixels(subpixel, valid, side, count) if count else None
        pixel = floating(self.mcnn(image, valid, first, train))
        kinds = (first, superpixels(pixel, valid, side, count, side // 2)) if first else ()
        return Levels(subpixel, pixel, self.projection(subpixel), kinds)


def typicality(groups: Superpixels, image: Image) -> Array:
    """Equation 2 among the superpixels of each cell, scaled to a mean of 1."""
    means, used = groups.means(image), groups.members.any(axis=-1, keepdims=True)
    count = used.sum(axis=1, keepdims=True)
    centre = means.sum(axis=1, keepdims=True) / jnp.maximum(count, 1)
    distances = jnp.square(means - centre).mean(axis=-1, keepdims=True)
    return count * jax.nn.softmax(jnp.where(used, -distances, -1e30), axis=1)


def evened(image: Image, valid: Mask) -> tuple[Image, Mask]:
    """With an invalid row or column added to an odd side."""
    extra = [(0, n % 2) for n in valid.shape]
    return jnp.pad(image, [*extra, (0, 0)]), jnp.pad(valid, extra)
