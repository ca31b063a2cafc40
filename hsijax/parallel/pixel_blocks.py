"""Work on single pixels, which a CPU does in blocks of one size with a thread for each core.

One program then serves every size of tile, and no time goes to padding or invalid pixels. Cores
that share each small operation, as XLA would have them, also take half as long again.
"""

from functools import partial
from threading import Lock

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import PyTree

from hsijax.ops.chunks import map_pixels
from hsijax.ops.padding import aligned_zeros
from hsijax.ops.platforms import accelerated
from hsijax.parallel.programs import calls_compiled, compiled, is_traced
from hsijax.parallel.threads import side_by_side
from hsijax.shapes import Image, Mask

LARGE_TILE = 2**17  # pixels
#: The rows and columns of some pixels.
Places = tuple[Array | np.ndarray, Array | np.ndarray]


def on_one_cpu() -> bool:
    """Whether the caller is outside ``jit`` on a single CPU device, where NumPy costs no copy."""
    return not (is_traced() or accelerated()) and jax.local_device_count() == 1


def block_for(shape: tuple[int, ...]) -> int:
    """The pixels of a block. Each call costs a millisecond, and the last block's filling more."""
    pixels = shape[0] * shape[1]
    return 8192 if pixels >= LARGE_TILE else 2048 if pixels > 64 * 64 else 1024


def map_valid_pixels(function: Partial, images: PyTree[Image], valid: Mask) -> PyTree[Image]:
    """As ``ops.chunks.map_pixels``, but the result means nothing at invalid pixels."""
    if not on_one_cpu():
        return compiled(_in_chunks)(function, images)
    function, size = jax.device_put(function), block_for(valid.shape)
    columns = jax.tree.map(lambda x: np.asarray(x).reshape(valid.size, 1, -1), images)

    image, first = np.empty(0), Lock()

    def work(own: np.ndarray) -> None:
        nonlocal image
        block = jax.tree.map(lambda x: x.take(np.resize(own, size), axis=0), columns)
        found = np.asarray(compiled(_in_chunks, "block")(function, block))[:, 0]
        with first:  # only a result tells the image's width
            if not image.size:
                image = aligned_zeros((valid.size, found.shape[1]), found.dtype)
        image[own] = found[: len(own)]

    places = np.flatnonzero(valid)
    side_by_side([partial(work, own) for own in np.split(places, range(size, len(places), size))])
    return image.reshape(*valid.shape, -1)


@calls_compiled
def at_pixels(images: PyTree[Image], at: Places) -> PyTree[Array]:
    """The images' values at some pixels."""
    if on_one_cpu():
        return jax.tree.map(lambda image: np.asarray(image)[at], images)
    return compiled(_gathered)(images, at)


def _in_chunks(function: Partial, images: PyTree[Image]) -> Image:
    return map_pixels(function, images, chunk=1024)


def _gathered(images: PyTree[Image], at: Places) -> PyTree[Array]:
    return jax.tree.map(lambda image: image[at], images)
