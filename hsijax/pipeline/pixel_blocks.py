"""Work on single pixels, which a CPU does in blocks of one size with a thread for each core.

One program then serves every size of tile, and no time goes to padding or invalid pixels. Cores
that share each small operation, as XLA would have them, also take half as long again.
"""

from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any

import jax
import numpy as np

from hsijax.ops.padding import aligned_zeros
from hsijax.ops.platforms import accelerated
from hsijax.parallel.programs import compiled
from hsijax.parallel.threads import side_by_side
from hsijax.stage import Classifier, Tile


def block_for(shape: tuple[int, ...]) -> int:
    """The pixels of a block. Each call costs a millisecond, and the last block's filling more."""
    return 8192 if shape[0] * shape[1] >= 2**17 else 2048


def in_pixel_blocks(classifier: Classifier) -> bool:
    """Whether its tiles are worked on so."""
    suited = classifier.pixelwise and classifier.paddable and not classifier.host
    return suited and not accelerated() and jax.local_device_count() == 1


def over_pixels(function: Callable[..., Any], common: tuple[Any, ...], tile: Tile) -> Any:
    """``function(*common, tile)``, which gives images. They are zero at invalid pixels."""
    common, shape = jax.device_put(common), tile.valid.shape
    sources = jax.tree.map(lambda x: _as_column(np.asarray(x)), (tile.views, tile.seeds))
    places, images, first = np.flatnonzero(tile.valid), list[Any](), Lock()
    everywhere: Any = np.ones((size := block_for(shape), 1), bool)

    def work(own: np.ndarray) -> None:
        views, seeds = jax.tree.map(lambda x: x.take(np.resize(own, size), axis=0), sources)
        block = tile._replace(valid=everywhere, views=views, seeds=seeds)
        found = jax.tree.map(np.asarray, compiled(function, "block")(*common, block))
        with first:
            if not images:
                blank = jax.tree.map(lambda x: aligned_zeros((*shape, x.shape[2]), x.dtype), found)
                images.append(blank)
        for image, values in zip(*map(jax.tree.leaves, (images, found)), strict=True):
            _as_column(image)[own] = values[: len(own)]

    blocks = np.split(places, range(size, len(places), size))
    side_by_side([partial(work, own) for own in blocks])
    return images[0]


def _as_column(image: np.ndarray) -> np.ndarray:
    return image.reshape(-1, 1, *image.shape[2:])
