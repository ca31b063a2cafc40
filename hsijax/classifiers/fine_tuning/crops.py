"""Which labels a step of fine-tuning sees, and how an encoder's codes at them are computed.

The tile is divided into square blocks. A step takes some blocks that hold labels, each with the
encoder's halo around it. Where those would add up to more than the tile, it takes the whole tile.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from hsijax.shapes import Image
from hsijax.stage import Feature, Halo, Pixels, State, Tile
from hsijax.training import valid_pixels

_PIXELS = 2**15  # that a step reads, unless a single block with its halo has more


class Crops(NamedTuple):
    """Sizes alone, so they are the same in every program."""

    number: int  # in a step, or 0 for the whole tile
    block: int
    margin: int

    @classmethod
    def of(cls, shape: tuple[int, ...], halo: Halo, batch_size: int) -> "Crops":
        margin = halo.pixels + -halo.pixels % halo.stride
        own = cls(batch_size, halo.stride, margin)
        if margin and own.number * own.side**2 > _PIXELS:  # then neighbouring labels share a halo
            own = cls(max(_PIXELS // (4 * margin) ** 2, 1), 2 * margin, margin)
        whole = margin and own.number * own.side**2 >= shape[0] * shape[1]
        return own._replace(number=0) if whole else own

    @property
    def side(self) -> int:
        return self.block + 2 * self.margin

    def draw(self, key: Array, train: Pixels, steps: int) -> Int[Array, "steps number"]:
        """For each step, a label in each of its blocks. All labelled blocks are equally likely."""
        blocks = jnp.stack([train.rows, train.cols], axis=1) // self.block
        blocks = jnp.where(train.present[:, None], blocks, -1)
        _, first, own = jnp.unique(blocks, True, True, axis=0, size=len(blocks))
        leading = train.present & (first[own.ravel()] == jnp.arange(len(blocks)))
        return valid_pixels(leading)(key, (steps, self.number))

    def codes(
        self, encoder: Feature, state: State, image: Image, tile: Tile, train: Pixels, drawn: Array
    ) -> tuple[Float[Array, "n features"], Int[Array, " n"]]:
        """Codes, and for each the number of its label or -1."""
        numbers = jnp.where(train.present, jnp.arange(len(train.present)), -1)
        if not self.number:
            return encoder.apply(state, image, tile)[train.rows, train.cols], numbers
        corners = jnp.stack([train.rows, train.cols], axis=1)[drawn] // self.block * self.block
        labels = jnp.full(tile.valid.shape, -1).at[train.rows, train.cols].max(numbers)

        # Each crop's rows and columns. Those beyond the tile are invalid.
        rows, cols = corners.T[..., None] - self.margin + jnp.arange(self.side)
        at = rows[:, :, None], cols[:, None, :]

        def cut(values: Array, fill: int) -> Array:
            return values.at[at].get(mode="fill", fill_value=fill, wrap_negative_indices=False)

        # One below another, as a single image: each block has its own halo.
        crops, valid = (jnp.concatenate(cut(jnp.asarray(x), 0)) for x in (image, tile.valid))
        found = encoder.apply(state, crops, Tile.of(valid))
        inner = slice(self.margin, self.margin + self.block)
        found = found.reshape(self.number, self.side, self.side, -1)[:, inner, inner]
        return found.reshape(-1, found.shape[-1]), cut(labels, -1)[:, inner, inner].ravel()
