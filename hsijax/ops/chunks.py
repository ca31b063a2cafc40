"""Per-pixel work in pieces, so that its temporaries stay in the cache and out of the budget."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from hsijax.ops.platforms import accelerated

_WIDER = 8  # an accelerator has no such cache to stay in, and pays for each turn of a loop
_TURNS = 64  # the most on an accelerator: its pieces grow with its tiles
_FEW = 4  # pieces that an accelerator takes at once
_STRIP = 400_000  # values


def map_pixels(function: Callable[[PyTree], PyTree], images: PyTree, chunk: int = 2048) -> PyTree:
    """Apply ``function``, from ``(n, features)`` to ``(n, outputs)``, to every pixel.

    ``images`` is a pytree of ``(rows, cols, features)``, and the result may be one too. The last
    piece overlaps the one before, so nothing is padded or copied whole.
    """
    rows, cols = jax.tree.leaves(images)[0].shape[:2]
    total = rows * cols
    if accelerated():
        # A call on another call's piece is then no inner loop, up to `_FEW * _TURNS` pieces.
        few = total <= _FEW * _WIDER * chunk
        chunk = total if few else max(_WIDER * chunk, -(-total // _TURNS))
    pixels = jax.tree.map(lambda image: image.reshape(total, -1), images)
    as_images = partial(jax.tree.map, lambda values: values.reshape(rows, cols, -1))
    if total <= chunk:
        return as_images(function(pixels))
    pieces = -(-total // chunk)
    chunk = -(-total // pieces)

    @jax.jit  # so that it is traced once
    def piece(start: Array) -> PyTree:
        return function(jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, chunk), pixels))

    def write(index: Array, outputs: PyTree) -> PyTree:
        start = jnp.minimum(index * chunk, total - chunk)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, outputs, piece(start))

    zeros = jax.tree.map(lambda x: jnp.zeros((total, x.shape[1]), x.dtype), piece.eval_shape(0))
    return as_images(lax.fori_loop(0, pieces, write, zeros))


def sum_rows(
    function: Callable[[Array, Array, Array], Array], image: Array, valid: Array, *, reach: int = 0
) -> Array:
    """The sum of ``function(strip, valid, own)`` over strips of rows.

    A strip has ``reach`` more rows below its own. Each valid pixel is ``own`` in one strip.
    By strips, fitting MNF on a CPU holds 1.3 copies of the image. At once it would hold nine.
    """
    (rows, cols), image, valid = valid.shape, jnp.asarray(image), jnp.asarray(valid)
    count = -(-rows // max(_STRIP // (cols * image.shape[-1]), 1))
    height = -(-rows // count)
    if rows <= height + reach or accelerated():
        return function(image, valid, valid)

    @jax.jit  # so that it is traced once
    def strip(index: Array | int) -> Array:
        start = jnp.minimum(index * height, rows - height - reach)
        part, mask = (lax.dynamic_slice_in_dim(x, start, height + reach) for x in (image, valid))
        own = (start + jnp.arange(height + reach)) // height == index
        return function(part, mask, mask & own[:, None])

    zeros = jnp.zeros_like(strip.eval_shape(0))
    return lax.fori_loop(0, count, lambda index, total: total + strip(index), zeros)
