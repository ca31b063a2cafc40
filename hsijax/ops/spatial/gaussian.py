"""Sums of ``exp(-|p_i - p_j|^2 / (2 sigma^2)) x_j`` over all pixels, one axis at a time.

A *form* is a way to compute that sum for a range of sigma. It fixes the shapes of the program,
while sigma itself stays a traced number, so a search compiles once a form. Forms work on
``(rows, channels, cols)``: both axes are then reached with no transpose. They want their input
inside zero margins, which lets a loop keep one padded buffer. ``Stencil`` and ``Factored`` are cut
to a CPU's caches. On an accelerator, matrix products take their place, but for a GPU's CRF.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from hsijax.errors import InputError
from hsijax.ops.compiler import stored
from hsijax.ops.moments import floating, product
from hsijax.ops.platforms import by_platform
from hsijax.shapes import Image, Mask, Scalar, checked

Planes = Float[Array, "rows channels cols"]
Margins = tuple[tuple[int, int], tuple[int, int], tuple[int, int]]

_NO_MARGINS: Margins = ((0, 0), (0, 0), (0, 0))
_REACH = 4.1  # sigmas; 4e-5 of the kernel's mass lies beyond
_RADII = (1, 2, 4, 6, 9, 12, 16)
#: Up to the first, a sigma takes a stencil. Then there is a factored form between each two.
EDGES = (4.3, 6.0, 8.6, 11.5, 16.0, 48.0)
_SPACING = 0.7  # of the coarse grid, in sigmas; aliasing is then below 1e-4
_FACTOR_REACH = 2.9  # sigmas; the same tail as _REACH for the narrower factor
_BLOCK = 512  # columns that one banded product gives


@dataclass(frozen=True)
class Stencil:
    """Shifted copies, weighted and added. Fastest for a narrow kernel."""

    radius: int

    def margins(self, rows: int, cols: int) -> Margins:
        return (self.radius,) * 2, (0, 0), (self.radius,) * 2

    def __call__(self, padded: Planes, sigma: Array, rows: int) -> Planes:
        taps = _bell(jnp.arange(self.radius + 1), sigma)
        # A wide one takes a channel at a time, so that the rows under it stay in the cache.
        axis = int(self.radius > 4)
        down = stored(lambda: _symmetric_taps(padded.swapaxes(0, axis), taps, axis))
        return _symmetric_taps(down, taps, axis=2).swapaxes(0, axis)


@dataclass(frozen=True)
class PlainStencil(Stencil):
    """For a GPU: one kernel for each axis, and no transpose."""

    def __call__(self, padded: Planes, sigma: Array, rows: int) -> Planes:
        taps = _bell(jnp.arange(self.radius + 1), sigma)
        # Fused into one, the two passes are no faster, and compile ten times as long.
        down = lax.optimization_barrier(_symmetric_taps(padded, taps, axis=0))
        return _symmetric_taps(down, taps, axis=2)


@dataclass(frozen=True)
class Factored:
    """``K = A A^T``, where ``A`` spreads from a coarse grid: a Gaussian is two narrower ones.

    On short sides ``A`` is a thin matrix. On long ones it is a strided stencil, so that the
    cost of a pixel does not grow with the side.
    """

    narrowest: float
    widest: float

    def margins(self, rows: int, cols: int) -> Margins:
        return (self._strided_margins(rows), (0, 0), (0, 0)) if self._long(rows) else _NO_MARGINS

    def __call__(self, padded: Planes, sigma: Array, rows: int) -> Planes:
        channels, cols = padded.shape[1:]
        if self._long(rows):
            return self._up(self._across(self._down(padded, sigma), sigma), sigma)[:rows]
        factor = _factor(rows, sigma, self.narrowest)
        coarse = product(factor.T, padded.reshape(rows, -1)).reshape(-1, channels, cols)
        coarse = self._across(coarse, sigma).reshape(len(coarse), -1)
        return product(factor, coarse).reshape(padded.shape)

    def _across(self, planes: Planes, sigma: Array) -> Planes:
        cols = planes.shape[2]
        # The rows are already thinned, so a matrix stays the cheaper form for longer here.
        if self._long(cols // self._stride):
            turned = jnp.pad(planes.T, (self._strided_margins(cols), (0, 0), (0, 0)))
            return self._up(self._down(turned, sigma), sigma)[:cols].T
        factor = _factor(cols, sigma, self.narrowest)
        return product(product(planes.reshape(-1, cols), factor), factor.T).reshape(planes.shape)

    def _long(self, side: int) -> bool:
        return self.narrowest < 16 and side > 32 * self._stride

    @property
    def _stride(self) -> int:
        return int(_SPACING * self.narrowest)

    @property
    def _phases(self) -> int:
        return 2 * math.ceil(_FACTOR_REACH * self.widest / self._stride)

    def _strided_margins(self, side: int) -> tuple[int, int]:
        margin = (self._phases - 1) * self._stride
        return margin, margin + -side % self._stride

    def _taps(self, sigma: Array) -> Float[Array, "phases stride"]:
        count = self._phases * self._stride
        offsets = jnp.arange(count, dtype=jnp.float32) - (count - 1) / 2
        return _half_bell(offsets, sigma, self._stride).reshape(self._phases, -1)

    def _down(self, padded: Planes, sigma: Array) -> Planes:
        taps, blocks = self._taps(sigma), padded.reshape(-1, self._stride, *padded.shape[1:])
        size = len(blocks) - self._phases + 1

        def add(total: Planes, steps: range) -> Planes:
            rows = [(phase, step) for phase in range(self._phases) for step in steps]
            return sum((taps[k, step] * blocks[k : k + size, step] for k, step in rows), total)

        total = jnp.zeros((), padded.dtype)
        for first in range(0, self._stride, 2):  # a pass over more rows would leave the cache
            total = stored(partial(add, total, range(self._stride)[first : first + 2]))
        return total

    def _up(self, coarse: Planes, sigma: Array) -> Planes:
        taps, size = self._taps(sigma)[::-1], len(coarse) - self._phases + 1

        def spread() -> Array:
            terms = [tap[:, None, None] * coarse[k : k + size, None] for k, tap in enumerate(taps)]
            return sum(terms[1:], terms[0])

        return stored(spread).reshape(-1, *coarse.shape[1:])


@dataclass(frozen=True)
class Dense:
    """Two full matrices. Exact for any sigma, at a cost a pixel that grows with the side."""

    def margins(self, rows: int, cols: int) -> Margins:
        return _NO_MARGINS

    def __call__(self, padded: Planes, sigma: Array, rows: int) -> Planes:
        def matrix(side: int) -> Array:
            return _bell(jnp.arange(side)[:, None] - jnp.arange(side)[None], sigma)

        cols = padded.shape[2]
        down = product(matrix(rows), padded.reshape(rows, -1))
        return product(down.reshape(-1, cols), matrix(cols)).reshape(padded.shape)


@dataclass(frozen=True)
class Banded(Dense):
    """Shifted rows, then products with the band of a matrix: shifts along a row are dear."""

    radius: int

    def __call__(self, padded: Planes, sigma: Array, rows: int) -> Planes:
        taps, cols = _bell(jnp.arange(self.radius + 1), sigma), padded.shape[2]
        down = _symmetric_taps(jnp.pad(padded, [(self.radius,) * 2, (0, 0), (0, 0)]), taps, axis=0)

        def block(start: int) -> Planes:
            low, high = max(start - self.radius, 0), min(start + _BLOCK + self.radius, cols)
            offsets = jnp.arange(low, high)[:, None] - jnp.arange(start, min(start + _BLOCK, cols))
            return product(down[..., low:high], _bell(offsets, sigma) * (abs(offsets) < len(taps)))

        return jnp.concatenate([block(start) for start in range(0, cols, _BLOCK)], axis=2)


@dataclass(frozen=True)
class Thin(Dense):
    """``Factored`` by matrices alone, for any sigma from ``narrowest``."""

    narrowest: float

    def __call__(self, padded: Planes, sigma: Array, rows: int) -> Planes:
        down, across = (_factor(side, sigma, self.narrowest) for side in padded.shape[::2])
        along_rows = partial(jnp.tensordot, axes=1, precision=lax.Precision.HIGHEST)
        return along_rows(down, product(product(along_rows(down.T, padded), across), across.T))


Form = Stencil | Factored | Dense


def form_for(sigma: Scalar) -> Form:
    """The fastest form for this sigma. A traced sigma could be anything, so it gets ``Dense``."""
    if isinstance(sigma, jax.core.Tracer):
        return Dense()
    sigma = float(sigma)
    if not sigma > 0:
        raise InputError(f"sigma must be positive, not {sigma}")
    if sigma <= EDGES[0]:
        return Stencil(next((r for r in _RADII if r + 0.5 >= _REACH * sigma), 18))
    return next(Factored(low, high) for low, high in pairwise((*EDGES, math.inf)) if sigma <= high)


def on_accelerator(form: Form) -> Form:
    """The form that takes its place there."""
    if isinstance(form, Factored):
        return Thin(form.narrowest)
    return Banded(form.radius) if isinstance(form, Stencil) else form


def broad_form(sigma: float) -> Form:
    """One of only two, for a search on an accelerator: a form compiles for longer than it runs."""
    return Thin(EDGES[0]) if sigma > EDGES[0] else on_accelerator(form_for(EDGES[0]))


def radius_of(sigma: float) -> int:
    """How many pixels away the filter still reads."""
    form = form_for(sigma)
    return form.radius if isinstance(form, Stencil) else math.ceil(_REACH * sigma)


def filter_planes(planes: Planes, sigma: Array, form: Form) -> Planes:
    rows, _, cols = planes.shape
    return form(jnp.pad(planes, form.margins(rows, cols)), sigma, rows)


@checked
def gaussian_filter(image: Image, sigma: Scalar) -> Image:
    """``sum_j exp(-|p_i - p_j|^2 / (2 sigma^2)) image_j``, unnormalised, over all pixels."""
    image, form = floating(image), form_for(sigma)
    width = jnp.asarray(sigma, image.dtype)

    def by_planes(form: Form) -> Image:
        return filter_planes(image.swapaxes(1, 2), width, form).swapaxes(1, 2)

    def on_cpu() -> Image:
        if not isinstance(form, Stencil):
            return by_planes(form)
        # A stencil can run along any axis, which saves both transposes.
        taps, margin = _bell(jnp.arange(form.radius + 1), width), (form.radius, form.radius)
        down = _symmetric_taps(jnp.pad(image, (margin, margin, (0, 0))), taps, axis=0)
        return _symmetric_taps(down, taps, axis=1)

    return by_platform(cpu=on_cpu, other=partial(by_planes, on_accelerator(form)))


@checked
def gaussian_mean(image: Image, valid: Mask, sigma: Scalar) -> Image:
    """The Gaussian-weighted mean of the valid pixels around each pixel."""
    mask = valid[..., None]
    total = gaussian_filter(jnp.where(mask, image, 0), sigma)
    return total / jnp.maximum(gaussian_filter(mask, sigma), 1e-6)


def _bell(offsets: Array, sigma: Array) -> Array:
    exponent = 0.5 * jnp.square(offsets.astype(sigma.dtype) / sigma)
    # Exact zeros far out: denormal products are slow.
    return jnp.where(exponent < 25, jnp.exp(-exponent), 0)


def _factor(side: int, sigma: Array, narrowest: float) -> Float[Array, "side rank"]:
    rank = math.ceil((side - 1) / (_SPACING * narrowest)) + 9
    grid = (jnp.arange(rank, dtype=jnp.float32) - 4) * _SPACING * sigma
    offsets = jnp.arange(side, dtype=jnp.float32)[:, None] - grid[None]
    return _half_bell(offsets, sigma, _SPACING * sigma)


def _half_bell(offsets: Array, sigma: Array, spacing: Array | int) -> Array:
    """Samples of the Gaussian whose square, summed over a grid of this spacing, is the kernel."""
    height = jnp.sqrt(spacing / sigma * math.sqrt(2 / math.pi))
    return height * _bell(offsets, sigma / math.sqrt(2))


def _symmetric_taps(padded: Array, taps: Array, axis: int) -> Array:
    radius = len(taps) - 1
    size = padded.shape[axis] - 2 * radius

    def shifted(offset: int) -> Array:
        return lax.slice_in_dim(padded, radius + offset, radius + offset + size, axis=axis)

    return sum((taps[k] * (shifted(k) + shifted(-k)) for k in range(1, radius + 1)), shifted(0))
