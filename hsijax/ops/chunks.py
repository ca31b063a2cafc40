"""Per-pixel work in pieces, so that its temporaries stay in the cache and out of the budget."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from hsijax.ops.platforms import accelerated

_WIDER = 8  # an accelerator has no such cache to stay in, and pays for each turn of a loop


def map_pixels(function: Callable[[Any], Array], images: Any, chunk: int = 2048) -> Array:
    """Apply ``function``, from ``(n, features)`` to ``(n, outputs)``, to every pixel.

    ``images`` is a pytree of ``(rows, cols, features)``. The last piece overlaps the one before,
    so nothing is padded or copied whole.
    """
    rows, cols = jax.tree.leaves(images)[0].shape[:2]
    total, chunk = rows * cols, chunk * (_WIDER if accelerated() else 1)
    pixels = jax.tree.map(lambda image: image.reshape(total, -1), images)
    if total <= chunk:
        return function(pixels).reshape(rows, cols, -1)
    pieces = -(-total // chunk)
    chunk = -(-total // pieces)

    def piece(start: Array | int) -> Array:
        return function(jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, chunk), pixels))

    def write(index: Array, output: Array) -> Array:
        start = jnp.minimum(index * chunk, total - chunk)
        return lax.dynamic_update_slice_in_dim(output, piece(start), start, axis=0)

    like = jax.eval_shape(piece, 0)
    output = lax.fori_loop(0, pieces, write, jnp.zeros((total, like.shape[1]), like.dtype))
    return output.reshape(rows, cols, -1)
