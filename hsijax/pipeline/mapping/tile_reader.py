"""Read a scene's tiles for the first pass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hsijax.bands.survey import Masked
from hsijax.cores import core_count
from hsijax.ops.padding import aligned_zeros, padded
from hsijax.ops.platforms import accelerated
from hsijax.parallel.devices import Round
from hsijax.parallel.pixel_blocks import block_for
from hsijax.parallel.threads import side_by_side
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.mapping.scene_match import Matched
from hsijax.pipeline.tiles import Piece
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import View
from hsijax.scene import Window


class ReadTile(NamedTuple):
    valid: np.ndarray
    images: list[np.ndarray | jax.Array]


@dataclass
class TileReader:
    """Gives a tile's mask and images: those of the views' ``heads``, or failing those its bands.

    An accelerator's tile may be larger than the host's budget. It is then sent to the device in
    strips of at most an eighth of the ``budget``, and the host never holds it whole.
    """

    matched: Matched
    fitted: FittedViews
    heads: list[View]
    shape: tuple[int, int]  # with its padding
    preview: Preview
    budget: int

    def read(self, piece: Piece, device: jax.Device) -> ReadTile | None:
        """``None`` if its core holds no data."""
        widths = [self.fitted.widths[head] for head in self.heads or [()]]
        images = [aligned_zeros((self._rows, self.shape[1], width), np.float32) for width in widths]
        tile = ReadTile(np.zeros(self.shape, bool), [*images])
        if self._rows == self.shape[0]:
            self._fill(images, tile.valid, piece.window)
        else:
            with jax.default_device(device):
                tile.images[0] = self._uploaded(images[0], tile.valid, piece.window)
        return tile if tile.valid[piece.inside].any() else None

    @cached_property
    def _rows(self) -> int:
        """That the host holds at once."""
        if not accelerated():
            return self.shape[0]
        row_bytes = 4 * self.shape[1] * max(self.fitted.widths[()], self.matched.scene.bands)
        return min(max(self.budget // 8 // row_bytes, 1), self.shape[0])

    def _uploaded(self, buffer: np.ndarray, valid: np.ndarray, window: Window) -> jax.Array:
        whole = jnp.zeros((*self.shape, self.fitted.widths[()]), np.float32)
        for top in range(0, window.rows, self._rows):
            strip = window._replace(row=window.row + top, rows=self._rows).moved_into(window)
            self._fill([buffer], valid[strip.row - window.row :], strip)
            # It waits, since the next strip overwrites the buffer.
            whole = jax.block_until_ready(_with_strip(whole, buffer, strip.row - window.row))
        return whole

    def _fill(self, images: list[np.ndarray], valid: np.ndarray, window: Window) -> None:
        def put(part: Window, convert: Callable[[], Masked]) -> None:
            self.preview.add(part.placed_in(window), masked := convert())
            valid[part.slices] = masked.valid
            for image, values in zip(images, self._of(part, masked), strict=True):
                image[part.slices][..., : values.shape[-1]] = values

        works = (partial(put, *part) for part in self.matched.read(window))
        if accelerated():  # the cores have nothing else to do, and the device waits for them
            side_by_side(list(works), core_count())
        else:
            for work in works:
                work()

    def _of(self, part: Window, masked: Masked) -> list[np.ndarray]:
        if not self.heads:
            return [masked.image]
        if not masked.valid.any():
            return [np.zeros((1, 1, self.fitted.widths[head])) for head in self.heads]
        block = padded(
            masked.image.reshape(1, masked.valid.size, -1),
            (1, block_for(self.shape), self.fitted.widths[()]),
        )
        found = self.fitted.apply_heads(
            self.heads, jax.device_put(block), Round(jax.local_devices(), 1)
        )
        columns = (np.asarray(found[head])[0, : masked.valid.size] for head in self.heads)
        return [column.reshape(*part.shape, -1) for column in columns]


@partial(jax.jit, donate_argnums=0)
def _with_strip(image: jax.Array, strip: jax.Array, row: int) -> jax.Array:
    return jax.lax.dynamic_update_slice_in_dim(image, strip, row, axis=0)
