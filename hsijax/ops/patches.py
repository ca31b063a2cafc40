"""Patches, cut on the device as they are needed. No array holds one for every pixel."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PyTree, Shaped

from hsijax.shapes import Mask, checked

Index = Int[Array, " n"]


def with_margin(image: Array, valid: Mask, margin: int) -> Array:
    """Zeros at invalid pixels, and around the image."""
    return jnp.pad(jnp.where(valid[..., None], image, 0), ((margin, margin),) * 2 + ((0, 0),))


@checked
def cut_patches(
    padded: Shaped[Array, "rows cols channels"],
    rows: Index,
    cols: Index,
    side: int,
    turns: Bool[Array, "three n"] | None = None,
) -> Shaped[Array, "n side side channels"]:
    """The patch around each pixel, from an image that is padded by ``side // 2`` all round.

    ``turns`` mirror each patch about its pixel: top to bottom, left to right, and diagonally.
    """
    down, across = jnp.indices((side, side))[:, None] - side // 2
    if turns is not None and side > 1:
        vertical, horizontal, diagonal = turns[..., None, None]
        down, across = jnp.where(vertical, -down, down), jnp.where(horizontal, -across, across)
        down, across = jnp.where(diagonal, across, down), jnp.where(diagonal, down, across)
    return padded[rows[:, None, None] + down + side // 2, cols[:, None, None] + across + side // 2]


def mirrored_windows(key: Array, images: PyTree, rows: Index, cols: Index, side: int) -> PyTree:
    """Windows near the pixels, each mirrored at random, and laid side by side as one image.

    ``images`` is a pytree of ``(rows, cols, channels)``. A window lies inside them where it fits,
    and is filled with zeros where it does not.
    """
    shift, turn = jax.random.split(key)
    jitter = jax.random.randint(shift, (2, len(rows)), -(side // 3), side // 3 + 1)
    turns = jax.random.bernoulli(turn, shape=(3, len(rows)))

    def cut(image: Array) -> Array:
        span = side // 2 * 2 + 1  # a window of even side has two middles, and mirroring needs both
        image = jnp.pad(image, [*((0, max(span - n, 0)) for n in image.shape[:2]), (0, 0)])
        top, left = (
            jnp.clip(middle + moved - side // 2, 0, n - span)
            for middle, moved, n in zip((rows, cols), jitter, image.shape, strict=False)
        )
        return jnp.concatenate(list(cut_patches(image, top, left, side, turns)), axis=1)

    return jax.tree.map(cut, images)


def map_by_group(
    function: Callable[[Array, Index], Array], groups: Index, count: int, chunk: int
) -> Float[Array, "n outputs"]:
    """``function(group, indices)`` over chunks that each hold items of one group.

    Items of the group ``count`` are skipped, and get zeros.
    """
    chunk, order = min(chunk, len(groups)), jnp.argsort(groups)
    sizes = jnp.bincount(groups, length=count + 1)[:count]
    ends, chunks = jnp.cumsum(sizes), -(-sizes // chunk)

    def write(number: Array, output: Array) -> Array:
        group = jnp.sum(jnp.cumsum(chunks) <= number)
        before = jnp.cumsum(chunks)[group] - chunks[group]
        places = ends[group] - sizes[group] + (number - before) * chunk + jnp.arange(chunk)
        index = order[jnp.minimum(places, ends[group] - 1)]
        return output.at[index].set(function(group, index))

    like = jax.eval_shape(function, jnp.int32(0), order[:chunk])
    output = jnp.zeros((len(groups), *like.shape[1:]), like.dtype)
    return lax.fori_loop(0, chunks.sum(), write, output)


def map_windows(function: Callable[[Array], Array], image: Array, reach: int, side: int) -> Array:
    """An unpadded network over a whole image, ``side`` x ``side`` outputs at a time.

    ``function`` gives ``reach`` fewer rows and columns than it gets, and so does this.
    """
    shape = [n - reach for n in image.shape[:2]]
    counts = [-(-n // side) for n in shape]
    core = [-(-n // count) for n, count in zip(shape, counts, strict=True)]
    size = (core[0] + reach, core[1] + reach, image.shape[2])

    def write(number: Array, output: Array) -> Array:
        places = zip(jnp.divmod(number, counts[1]), core, shape, strict=True)
        corner = [*(jnp.minimum(k * step, n - step) for k, step, n in places), 0 * number]
        found = function(lax.dynamic_slice(image, corner, size))
        return lax.dynamic_update_slice(output, found, corner)

    like = jax.eval_shape(function, jax.ShapeDtypeStruct(size, image.dtype))
    output = jnp.zeros((*shape, like.shape[-1]), like.dtype)
    return lax.fori_loop(0, counts[0] * counts[1], write, output)
