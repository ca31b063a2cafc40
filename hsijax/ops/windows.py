"""A network over an image of any size, window by window. Each window supplies one core."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from hsijax.shapes import Image

#: From ``(n, rows, cols, channels)`` to features.
Batched = Callable[[Array], Array]


class Cut(NamedTuple):
    """How the rows or the columns are cut. The cores follow one another from 0."""

    window: int
    core: int
    starts: Int[np.ndarray, " windows"]
    offsets: Int[np.ndarray, " windows"]  # of each core in its window's result

    @classmethod
    def regular(cls, length: int, window: int, core: int, offset: int) -> "Cut":
        """For an image that is padded, so that every core has its whole window."""
        starts = np.arange(0, length, core, dtype=np.int32)
        return cls(window, core, starts, np.full_like(starts, offset))


def inward(length: int, side: int, margin: int, stride: int, least: int = 0) -> Cut:
    """Windows of about ``side`` or less, moved inward at the ends. Their borders are the image's.

    ``length``, ``margin`` and the ``least`` window must be multiples of ``stride``.
    """
    count = 1 if length <= side else -(-length // max(side - 2 * margin, stride))
    core = -(-length // (count * stride)) * stride
    window = min(max(core + 2 * margin, least), length)
    firsts = np.arange(0, length, core, dtype=np.int32)
    starts = np.clip(firsts - margin, 0, length - window)
    return Cut(window, core, starts, firsts - starts)


def by_windows(function: Batched, image: Image, cuts: tuple[Cut, Cut], at_once: int) -> Image:
    """The cores side by side. They may reach beyond the image."""
    down, across = cuts
    total = len(down.starts) * len(across.starts)
    turns = -(-total // at_once)

    def cores(numbers: Array) -> Array:
        return _cores(function, image, cuts, jnp.divmod(numbers, len(across.starts)))

    numbers = np.resize(np.arange(total, dtype=np.int32), (turns, -(-total // turns)))
    found = cores(jnp.asarray(numbers[0]))[None] if turns == 1 else lax.map(cores, numbers)
    found = found.reshape(-1, *found.shape[2:])[:total]
    found = found.reshape(len(down.starts), len(across.starts), *found.shape[1:]).swapaxes(1, 2)
    return found.reshape(len(down.starts) * down.core, len(across.starts) * across.core, -1)


def at_pixels(
    function: Batched, image: Image, cuts: tuple[Cut, Cut], places: tuple[Array, Array]
) -> Float[Array, "n features"]:
    """``by_windows`` at these rows and columns, for the work of one window each."""
    (down, row), (across, col) = (jnp.divmod(x, c.core) for x, c in zip(places, cuts, strict=True))
    return _cores(function, image, cuts, (down, across))[jnp.arange(len(row)), row, col]


def _cores(
    function: Batched, image: Image, cuts: tuple[Cut, Cut], numbers: tuple[Array, Array]
) -> Array:
    def corners(name: str) -> Array:
        pairs = zip(cuts, numbers, strict=True)
        own = [jnp.asarray(getattr(cut, name))[number] for cut, number in pairs]
        return jnp.stack([*own, 0 * own[0]], axis=1)

    def part(image: Image, corner: Array, sides: list[int]) -> Image:
        return lax.dynamic_slice(image, list(corner), (*sides, image.shape[2]))

    windows = jax.vmap(lambda corner: part(image, corner, [cut.window for cut in cuts]))
    found = function(windows(corners("starts")))
    ends = (cut.offsets.max() + cut.core for cut in cuts)
    beyond = [(0, max(end - n, 0)) for end, n in zip(ends, found.shape[1:], strict=False)]
    cores = jax.vmap(lambda one, corner: part(one, corner, [cut.core for cut in cuts]))
    return cores(jnp.pad(found, [(0, 0), *beyond, (0, 0)]), corners("offsets"))
