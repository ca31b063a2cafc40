"""Read a scene's tiles for the first pass, in the model's bands and light."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from hsijax.cores import core_count
from hsijax.ops.padding import aligned_zeros
from hsijax.ops.platforms import accelerated
from hsijax.parallel.devices import Round
from hsijax.parallel.pixel_blocks import block_for
from hsijax.parallel.threads import side_by_side
from hsijax.pipeline.mapping.passes import Arrays, Passes
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.tiles import Piece
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import View
from hsijax.scene import Scene, Window

# Other formats are read a whole window at once, or each block would be decoded again and again.
READ_IN_STRIPS = "ENVI", "NumPy"
_STRIP = 4  # parts of those at a time: the allocator then has the memory at hand


@dataclass
class TileReader:
    passes: Passes
    fitted: FittedViews
    heads: list[View]
    preview: Preview

    def read(self, piece: Piece, device: jax.Device) -> tuple[np.ndarray, Arrays]:
        """A tile's mask and images: those of the views' ``heads``, or failing those its bands.

        An accelerator's tile may be larger than the host's budget. It is then sent to the device in
        strips of at most an eighth of the budget, and the host never holds it whole.
        """
        (rows, cols), window, valid = piece.shape, piece.window, np.zeros(piece.shape, bool)
        widths = [self.fitted.widths[head] for head in self.heads or [()]]
        row_bytes = 4 * cols * max(*widths, self.passes.matched.scene.bands)
        height = max(self.passes.budget // 8 // row_bytes, 1) if accelerated() else rows
        images = [aligned_zeros((min(height, rows), cols, width), np.float32) for width in widths]
        if height >= rows:
            self._fill(images, valid, window)
            return valid, images
        with jax.default_device(device):
            whole = jnp.zeros((rows, cols, *widths), np.float32)
            for top in range(0, window.rows, height):
                strip = window._replace(row=window.row + top, rows=height).moved_into(window)
                self._fill(images, valid[strip.row - window.row :], strip)
                # It waits, since the next strip overwrites the buffer.
                whole = jax.block_until_ready(_with_strip(whole, *images, strip.row - window.row))
        return valid, [whole]

    def _fill(self, images: list[np.ndarray], valid: np.ndarray, window: Window) -> None:
        """In parts that stay in the cache."""
        matched, bands, size = self.passes.matched, self.passes.model.bands, block_for(window.shape)

        # For the heads' program, which has one size. A CPU has one thread here, so it is reused.
        block = aligned_zeros((size * bool(self.heads), self.fitted.widths[()]), np.float32)

        def put(held: Scene, part: Window) -> None:
            image, mask = matched.convert(held.read(part))
            image = matched.alignment.apply(image) if matched.alignment else image
            at = part.relative_to(window).slices
            target = block[: mask.size].reshape(*mask.shape, -1) if self.heads else images[0][at]
            self.preview.add(part, bands.clip(image, mask, target[..., : image.shape[-1]]), mask)
            valid[at] = mask
            if self.heads and mask.any():
                for own, values in zip(images, self._projected(block), strict=True):
                    own[at] = values[: mask.size].reshape(*mask.shape, -1)

        # While an accelerator waits, the cores have nothing else to do.
        threads, rows = core_count() if accelerated() else 1, max(size // window.cols, 1)
        height = _STRIP * threads * rows if matched.scene.format in READ_IN_STRIPS else window.rows
        for strip in window.blocks(height, window.cols):
            held = replace(matched.scene, reader=partial(_cut, matched.scene.reader(strip), strip))
            side_by_side([partial(put, held, part) for part in strip.blocks(rows, size)], threads)

    def _projected(self, block: np.ndarray) -> list[np.ndarray]:
        one = Round(jax.local_devices(), 1)
        found = self.fitted.apply_heads(self.heads, jax.device_put(block[None]), one)
        return [np.asarray(image)[0] for image in found.values()]


def _cut(stored: np.ndarray, window: Window, part: Window) -> np.ndarray:
    return stored[part.relative_to(window).slices]


@partial(jax.jit, donate_argnums=0)
def _with_strip(image: jax.Array, strip: jax.Array, row: int) -> jax.Array:
    return jax.lax.dynamic_update_slice_in_dim(image, strip, row, axis=0)
