"""3 x 3 convolutions in fewer multiplications, by Winograd's minimal filtering.

Sums of pixels are multiplied by sums of taps, and summed again into a block of 2 x 2 outputs. The
sums cost passes over memory, so this pays only for wide layers. They are written as small matrix
products: XLA would fuse plain sums with whatever comes before, and compute that many times.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

Images = Float[Array, "batch rows cols channels"]
Kernel = Float[Array, "3 3 inputs outputs"]


class _Algorithm(NamedTuple):
    """Along one axis, two outputs are ``outputs @ ((pixels @ x) * (taps @ kernel))``."""

    stride: int
    pixels: list[list[float]]
    taps: list[list[float]]
    outputs: list[list[float]]


# Lavin and Gray's F(2, 3): four products for six.
_PLAIN = _Algorithm(
    stride=2,
    pixels=[[1, 0, -1, 0], [0, 1, 1, 0], [0, -1, 1, 0], [0, 1, 0, -1]],
    taps=[[1, 0, 0], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0, 0, 1]],
    outputs=[[1, 1, 1, 0], [0, 1, -1, -1]],
)
# The same on the pixels a, b, b, c of an enlarged image, where one product vanishes.
_ENLARGED = _Algorithm(
    stride=1,
    pixels=[[1, -1, 0], [0, 1, 0], [0, -1, 1]],
    taps=[[1, 0, 0], [1, 1, 1], [0, 0, 1]],
    outputs=[[1, 1, 0], [0, 1, 1]],
)


def suits(kernel: Array) -> bool:
    """Whether it beats XLA's own convolution on a CPU."""
    wide = min(kernel.shape[-2:]) >= 128
    return wide and kernel.shape[:-2] == (3, 3) and kernel.dtype == jnp.float32


def unpadded(x: Images, kernel: Kernel) -> list[Images]:
    """The quarters of the convolution, for four ninths of the products. Sides must be even."""
    return _run(_PLAIN, x, kernel)


def enlarged(x: Images, kernel: Kernel) -> list[Images]:
    """``quarters(convolve(enlarge(x), kernel))``, for a quarter of the products."""
    return _run(_ENLARGED, jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0))), kernel)


def _run(algorithm: _Algorithm, x: Images, kernel: Kernel) -> list[Images]:
    (batch, rows, cols, channels), span = x.shape, len(algorithm.pixels)

    def shifted(row: int, col: int) -> Array:
        end = batch, rows - span + row + 1, cols - span + col + 1, channels
        return lax.slice(x, (0, row, col, 0), end, (1, algorithm.stride, algorithm.stride, 1))

    windows = jnp.stack([shifted(*corner) for corner in np.ndindex(span, span)])
    pixels = _sums(algorithm.pixels, windows).reshape(span**2, -1, channels)
    taps = _sums(algorithm.taps, kernel).reshape(span**2, channels, -1)
    return list(_sums(algorithm.outputs, pixels @ taps).reshape(4, *windows.shape[1:4], -1))


def _sums(along_one_axis: list[list[float]], values: Array) -> Array:
    matrix = np.kron(along_one_axis, along_one_axis).astype(np.float32)
    return jnp.matmul(matrix, values.reshape(matrix.shape[1], -1))
