"""3 x 3 convolutions of chips, which have many pixels and few channels.

An accelerator takes the plain ones. A CPU does a quarter of the products, by Lavin and Gray's
F(4, 3) form of Winograd's filtering, and takes a few chips at a time so that the sums stay in the
cache. Its error is about 1e-5 of the result, ten times that of a plain sum.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from hsijax.ops.compiler import bilinear, stored
from hsijax.ops.convolution import convolve, enlarge_and_convolve, interleave
from hsijax.ops.platforms import by_platform

Chips = Float[Array, "batch rows cols channels"]
Kernel = Float[Array, "3 3 inputs outputs"]

_AT_ONCE = 2**19  # values that the chips of one turn take in and give out
_FEWEST = 2**13  # pixels. A smaller batch takes the plain form, which compiles sooner
_NARROWEST = 16  # channels. With fewer, the sums cost more than the products that they save
_BLOCK, _SPAN = 4, 6  # the outputs of a block along one axis, and the pixels that they read
# Along one axis, a block is `_OUTPUTS @ ((_PIXELS @ x) * (_TAPS @ kernel))`.
_PIXELS = np.array([
    [4, 0, -5, 0, 1, 0], [0, -4, -4, 1, 1, 0], [0, 4, -4, -1, 1, 0],
    [0, -2, -1, 2, 1, 0], [0, 2, -1, -2, 1, 0], [0, 4, 0, -5, 0, 1],
], np.float32)  # fmt: skip
_TAPS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_OUTPUTS = np.array(
    [[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]], np.float32
)
_BOTH_TAPS = np.kron(_TAPS, _TAPS).astype(np.float32)
_MARGINS = (0, 0), (1, 1), (1, 1), (0, 0)


def convolve_chips(x: Chips, kernel: Kernel) -> Chips:
    """``convolve(x, kernel)``."""

    def by_blocks(x: Chips, kernel: Kernel) -> Chips:
        rows, cols = x.shape[1:3]
        whole = jnp.pad(x, ((0, 0), (0, -rows % _BLOCK), (0, -cols % _BLOCK), (0, 0)))
        return _by_blocks(whole, kernel, None)[:, :rows, :cols]

    if not _suits(x[..., 0].size, kernel):
        return convolve(x, kernel)
    return by_platform(x, kernel, cpu=by_blocks, other=convolve)


def enlarge_and_convolve_chips(x: Chips, kernel: Kernel) -> Chips:
    """``convolve(enlarge(x), kernel)``."""

    def by_taps(x: Chips, kernel: Kernel) -> Chips:
        of_some = jax.checkpoint(partial(_by_taps, kernel=kernel))
        return jax.lax.collapse(_in_turns(of_some, 9 * kernel.shape[3], x), 0, 2)

    if not _suits(4 * x[..., 0].size, kernel):
        return enlarge_and_convolve(x, kernel)
    return by_platform(x, kernel, cpu=by_taps, other=enlarge_and_convolve)


def _suits(pixels: int, kernel: Kernel) -> bool:
    return pixels >= _FEWEST and min(kernel.shape[2:]) >= _NARROWEST and kernel.dtype == np.float32


def _in_turns(function: Callable[..., Array], channels: int, *batches: Chips) -> Array:
    """Its results on equal parts of the batches, for work that holds so many ``channels``."""
    count, rows, cols, _ = batches[0].shape
    most = max(_AT_ONCE // (rows * cols * channels), 1)
    size = max(n for n in range(1, most + 1) if count % n == 0)
    parts = [batch.reshape(-1, size, *batch.shape[1:]) for batch in batches]
    # Outside `stored`, the results of all such loops are cleared first, and held from the start.
    return stored(lambda: lax.map(lambda own: function(*own), parts))


def _by_taps(x: Chips, kernel: Kernel) -> Chips:
    """Each pixel meets all nine taps before it is enlarged. Then the products are added."""

    def halves(products: Array, axis: int) -> tuple[Array, Array]:
        taps = jnp.split(products, 3, axis=-1)

        def at(tap: int, start: int) -> Array:
            return lax.slice_in_dim(taps[tap], start, start + x.shape[axis], axis=axis)

        return at(0, 0) + at(1, 1) + at(2, 1), at(0, 1) + at(1, 1) + at(2, 2)

    side_by_side = jnp.moveaxis(kernel, 2, 0).reshape(1, 1, x.shape[-1], -1)
    products = convolve(jnp.pad(x, _MARGINS), side_by_side)
    return interleave([quarter for half in halves(products, 1) for quarter in halves(half, 2)])


def _forward(x: Chips, kernel: Kernel, static: None) -> Chips:
    taps = jnp.tensordot(_BOTH_TAPS, kernel.reshape(9, *kernel.shape[2:]), 1)

    def of_some(chips: Chips) -> Array:
        count, rows, cols, _ = chips.shape
        products = _of_blocks(_PIXELS, jnp.pad(chips, _MARGINS)) @ taps
        products = products.reshape(_SPAN, _SPAN, count, rows // _BLOCK, cols // _BLOCK, -1)
        across = _sums(_OUTPUTS, 4, lambda k: products[:, k])
        return _sums(_OUTPUTS, 2, lambda k: across[k]).reshape(count, rows, cols, -1)

    return _in_turns(of_some, sum(kernel.shape[2:]), x).reshape(*x.shape[:3], -1)


def _by_image(above: Chips, kernel: Kernel, static: None) -> Chips:
    return _by_blocks(above, jnp.flip(kernel, (0, 1)).swapaxes(2, 3), static)


def _by_kernel(above: Chips, x: Chips, kernel: Kernel, static: None) -> Kernel:
    def of_some(chips: Chips, above: Chips) -> Array:
        pixels = _of_blocks(_PIXELS, jnp.pad(chips, _MARGINS))
        products = jnp.einsum("tbi,tbo->tio", pixels, _of_blocks(_OUTPUTS.T, above))
        return jnp.tensordot(_BOTH_TAPS.T, products, 1)

    return _in_turns(of_some, sum(kernel.shape[2:]), x, above).sum(axis=0).reshape(kernel.shape)


def _of_blocks(matrix: np.ndarray, chips: Chips) -> Float[Array, "36 blocks channels"]:
    """``matrix @ block @ matrix.T`` of every block."""

    def nth(values: Array, axis: int, k: int) -> Array:
        end = values.shape[axis] - matrix.shape[1] + k + 1
        return lax.slice_in_dim(values, k, end, _BLOCK, axis)

    down = _sums(matrix, 0, partial(nth, chips, 1))
    return _sums(matrix, 1, partial(nth, down, 3)).reshape(_SPAN**2, -1, chips.shape[-1])


def _sums(matrix: np.ndarray, axis: int, part: Callable[[int], Array]) -> Array:
    """``matrix`` times the parts, along a new axis. As a matrix product it would be too thin."""

    def term(k: int) -> Array:
        values = jnp.expand_dims(part(k), axis)
        return values * matrix[:, k].reshape([-1 if n == axis else 1 for n in range(values.ndim)])

    return stored(lambda: sum(map(term, range(1, matrix.shape[1])), term(0)))


_by_blocks: Callable[..., Chips] = bilinear("convolve_chips", _forward, _by_image, _by_kernel)
