"""The one convolution: stride 1, channels last, in up to three dimensions.

XLA's CPU backend has a fast kernel for one layout only. The gradients that JAX derives leave that
layout inside a ``scan``, and ``vmap`` turns them into grouped convolutions, at a fraction of the
speed. So both gradients are written as forward convolutions, and on a CPU ``vmap`` is a loop.
There, the kernel's gradient is one matrix product, and wide 3 x 3 kernels take Winograd's form.
"""

from functools import partial, reduce
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from hsijax.errors import InputError
from hsijax.ops import winograd
from hsijax.ops.compiler import bilinear
from hsijax.ops.platforms import by_platform

Margins = tuple[tuple[int, int], ...]

# Along one axis of an enlarged image, three taps meet two pixels. [phase, pixel, tap]
_MERGED_TAPS = np.array([[[1, 0, 0], [0, 1, 1]], [[1, 1, 0], [0, 0, 1]]])
_CORNERS = [((1 - a, a), (1 - b, b)) for a in (0, 1) for b in (0, 1)]  # the margins of each quarter


def convolve(
    x: Float[Array, "batch *space inputs"],
    kernel: Float[Array, "*taps inputs outputs"],
    padding: Literal["same", "valid"] = "same",
) -> Float[Array, "batch *space outputs"]:
    """Cross-correlation, as in every network library. ``same`` pads with zeros.

    Taps that would only meet padding are skipped, so on one pixel this is a matrix product.
    """
    if x.ndim != kernel.ndim or not 3 <= x.ndim <= 5 or x.shape[-1] != kernel.shape[-2]:
        raise InputError(
            "convolve: x and kernel must have the shapes (batch, *space, inputs) and (*taps, "
            f"inputs, outputs), in 1 to 3 dimensions, but have {x.shape} and {kernel.shape}."
        )
    x, kernel = (jnp.asarray(a, jnp.result_type(x, kernel)) for a in (x, kernel))
    margins = [((n - 1) // 2, n // 2) if padding == "same" else (0, 0) for n in kernel.shape[:-2]]
    for axis, (before, after) in enumerate(margins):
        reach = x.shape[axis + 1] - 1
        margins[axis] = min(before, reach), min(after, reach)
        end = kernel.shape[axis] - (after - margins[axis][1])
        kernel = lax.slice_in_dim(kernel, before - margins[axis][0], end, axis=axis)
    if max(kernel.shape[:-2]) == 1:
        product = x.reshape(-1, x.shape[-1]) @ kernel.reshape(kernel.shape[-2:])
        return product.reshape(*x.shape[:-1], -1)
    if kernel.shape[:-2] == x.shape[1:-1] and not np.any(margins):
        product = x.reshape(len(x), -1) @ kernel.reshape(-1, kernel.shape[-1])
        return product.reshape(len(x), *(1,) * len(margins), -1)
    if len(margins) == 3:
        return _by_slices(x, kernel, tuple(margins))
    return _convolve(x, kernel, tuple(margins))


def enlarge(x: Float[Array, "*batch rows cols channels"]) -> Array:
    """Twice the rows and columns, by nearest neighbour."""
    return x.repeat(2, axis=-3).repeat(2, axis=-2)


def quarters(x: Float[Array, "batch rows cols channels"]) -> list[Array]:
    """The four images of half the size that hold each corner of every 2 x 2 block."""
    return [lax.slice(x, (0, a, b, 0), x.shape, (1, 2, 2, 1)) for a in (0, 1) for b in (0, 1)]


def interleave(parts: list[Array]) -> Float[Array, "batch rows cols channels"]:
    """The inverse of ``quarters``."""
    batch, rows, cols, channels = parts[0].shape
    pairs = [jnp.concatenate(parts[k : k + 2], axis=-1) for k in (0, 2)]
    return jnp.stack(pairs, axis=2).reshape(batch, 2 * rows, 2 * cols, channels)


def convolve_enlarged(
    x: Float[Array, "batch rows cols inputs"], kernel: Float[Array, "3 3 inputs outputs"]
) -> list[Array]:
    """``quarters(convolve(enlarge(x), kernel))``, for four ninths of the arithmetic or less."""
    if winograd.suits(kernel):
        return by_platform(x, kernel, cpu=winograd.enlarged, other=_by_phases)
    return _by_phases(x, kernel)


def convolve_to_quarters(
    x: Float[Array, "batch rows cols inputs"], kernel: Float[Array, "3 3 inputs outputs"]
) -> list[Array]:
    """``quarters(convolve(x, kernel))``."""

    def parted(x: Array, kernel: Array) -> list[Array]:
        # By splitting, whose gradient joins the parts. That of a slice pads each, and adds them.
        (batch, rows, cols, _), whole = x.shape, convolve(x, kernel)
        pairs = jnp.unstack(whole.reshape(batch, rows // 2, 2, cols // 2, -1), axis=2)
        return [part for pair in pairs for part in jnp.split(pair, 2, axis=-1)]

    return lax.platform_dependent(x, kernel, tpu=strided_quarters, default=parted)


def enlarge_and_convolve(
    x: Float[Array, "batch rows cols inputs"], kernel: Float[Array, "3 3 inputs outputs"]
) -> Array:
    """``convolve(enlarge(x), kernel)``."""

    def woven(x: Array, kernel: Array) -> Array:
        return interleave(convolve_enlarged(x, kernel))

    return lax.platform_dependent(x, kernel, tpu=dilated_convolution, default=woven)


def strided_quarters(x: Array, kernel: Array) -> list[Array]:
    """``convolve_to_quarters`` for a TPU, which strides spare the weaving of the gradients.

    A GPU would write four gradients of the whole image, and add them.
    """
    return [_native(x, kernel, margins, stride=2) for margins in _CORNERS]


def dilated_convolution(x: Array, kernel: Array) -> Array:
    """``enlarge_and_convolve`` for a TPU, as one transposed convolution.

    A GPU's compiler would write out the zeros between the pixels, and multiply them too.
    """
    # Each of four taps along an axis is the sum of two that meet the same pixel.
    shifts = [[(a, 1 - a), (b, 1 - b), (0, 0), (0, 0)] for a in (0, 1) for b in (0, 1)]
    taps = reduce(jnp.add, [jnp.pad(kernel, shift) for shift in shifts])
    return _native(x, taps, ((2, 2), (2, 2)), dilation=2)


def _by_phases(x: Array, kernel: Array) -> list[Array]:
    taps = np.einsum("aui,bvj->abuvij", _MERGED_TAPS, _MERGED_TAPS).astype(kernel.dtype)
    merged = jnp.unstack(jnp.tensordot(taps.reshape(4, 2, 2, 3, 3), kernel, precision="highest"))
    return list(map(partial(_convolve, x), merged, _CORNERS))


def _by_slices(x: Array, kernel: Array, margins: Margins) -> Array:
    """Three dimensions as two: the first one's taps become channels, which keeps products wide."""
    slices = _shifts(x, 1, len(kernel), margins[0])
    flat = _convolve(
        slices.reshape(-1, *slices.shape[2:]), jnp.concatenate(list(kernel), axis=-2), margins[1:]
    )
    return flat.reshape(*slices.shape[:2], *flat.shape[1:])


def _shifts(x: Array, axis: int, taps: int, margin: tuple[int, int]) -> Array:
    """What each of the taps along an axis meets, joined as channels."""
    x = jnp.pad(x, [margin if k == axis else (0, 0) for k in range(x.ndim)])
    length = x.shape[axis] - taps + 1
    return jnp.concatenate([lax.slice_in_dim(x, k, k + length, axis=axis) for k in range(taps)], -1)


def _native(
    x: Array, kernel: Array, margins: Margins, *, stride: int = 1, dilation: int = 1
) -> Array:
    space = "HW"[: len(margins)]
    layout = (f"N{space}C", f"{space}IO", f"N{space}C")
    strides, dilations = (stride,) * len(margins), (dilation,) * len(margins)
    return lax.conv_general_dilated(x, kernel, strides, margins, dilations, None, layout)


def _minimal(x: Array, kernel: Array, margins: Margins) -> Array:
    rows, cols = (n + a + b - 2 for n, (a, b) in zip(x.shape[1:3], margins, strict=True))
    even = [(a, b + n % 2) for n, (a, b) in zip((rows, cols), margins, strict=True)]
    parts = winograd.unpadded(jnp.pad(x, [(0, 0), *even, (0, 0)]), kernel)
    return interleave(parts)[:, :rows, :cols]


def _forward(x: Array, kernel: Array, static: Margins) -> Array:
    native, minimal = (partial(form, margins=static) for form in (_native, _minimal))
    if not winograd.suits(kernel):
        return native(x, kernel)
    return by_platform(x, kernel, cpu=minimal, other=native)


def _rest(kernel: Array, margins: Margins) -> Margins:
    return tuple((n - 1 - a, n - 1 - b) for n, (a, b) in zip(kernel.shape, margins, strict=False))


def _by_image(above: Array, kernel: Array, margins: Margins) -> Array:
    mirrored = jnp.flip(kernel, range(len(margins))).swapaxes(-1, -2)
    return _convolve(above, mirrored, _rest(kernel, margins))


def _by_kernel(above: Array, x: Array, kernel: Array, margins: Margins) -> Array:
    def exchanged(x: Array, above: Array) -> Array:
        # With batch and channels exchanged, the output's gradient is a kernel of the image's size.
        by_input = _convolve(x.swapaxes(0, -1), jnp.moveaxis(above, 0, -2), margins)
        return jnp.moveaxis(by_input, 0, -2)

    def transposed(x: Array, above: Array) -> Array:
        return jax.linear_transpose(lambda taps: _minimal(x, taps, margins), kernel)(above)[0]

    def shifted(x: Array, above: Array) -> Array:
        # The image moved to each tap down, times the gradient moved to each tap across.
        rows, cols, inputs, outputs = kernel.shape
        down = _shifts(x, 1, rows, margins[0])
        across = _shifts(above, 2, cols, _rest(kernel, margins)[1])
        product = down.reshape(-1, down.shape[-1]).T @ across.reshape(-1, across.shape[-1])
        return product.reshape(rows, inputs, cols, outputs).swapaxes(1, 2)[:, ::-1]

    cpu = transposed if winograd.suits(kernel) else shifted if len(margins) == 2 else exchanged
    return by_platform(x, above, cpu=cpu, other=exchanged)


_convolve = bilinear("convolve", _forward, _by_image, _by_kernel)
