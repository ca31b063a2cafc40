"""Read a scene's tiles for the first pass, into buffers that are used again."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from hsijax.bands.survey import Masked
from hsijax.features.joined import padded_bands
from hsijax.ops.ladder import aligned_zeros, padded
from hsijax.parallel.devices import Round
from hsijax.pipeline.mapping.matching import Matched
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.pixel_blocks import block_for
from hsijax.pipeline.tiling import Piece
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.recipe import View
from hsijax.scene import Window


@dataclass
class TileReader:
    """A tile's image is a list: of the ``heads``' projections, or failing those of the bands."""

    matched: Matched
    fitted: FittedViews
    wanted: list[View]
    heads: list[View]
    shape: tuple[int, int]  # with its padding
    _free: list[list[np.ndarray]] = field(default_factory=list)

    def read(self, piece: Piece, preview: Preview) -> Masked | None:
        """``None`` if its core holds no data."""
        bands = padded_bands(self.wanted, self.fitted.widths[()])
        widths = [self.fitted.widths[head] for head in self.heads] or [bands]
        fresh = (aligned_zeros((*self.shape, width), np.float32) for width in widths)
        images: Any = self._free.pop() if self._free else list(fresh)
        valid = np.zeros(self.shape, bool)
        for part, masked in self.matched.read(piece.window):
            preview.add(part.placed_in(piece.window), masked)
            valid[part.slices] = masked.valid
            for image, values in zip(images, self._of(part, masked, bands), strict=True):
                image[part.slices][..., : values.shape[-1]] = values
        if valid[piece.inside].any():
            return Masked(images, valid)
        self.take_back(images)
        return None

    def take_back(self, images: Any) -> None:
        self._free.append(images)

    def _of(self, part: Window, masked: Masked, bands: int) -> list[Any]:
        if not self.heads:
            return [masked.image]
        if not masked.valid.any():
            return [np.zeros((1, 1, self.fitted.widths[head])) for head in self.heads]
        block = padded(
            masked.image.reshape(1, masked.valid.size, -1), (1, block_for(self.shape), bands)
        )
        found = self.fitted.projected(self.heads, block, Round(jax.local_devices(), 1))
        columns = (np.asarray(found[head])[0, : masked.valid.size] for head in self.heads)
        return [column.reshape(*part.shape, -1) for column in columns]
