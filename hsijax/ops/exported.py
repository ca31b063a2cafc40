"""A network's features as a program of ``jax.export``, which runs without the network's code."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap
from jaxtyping import Float, Int

from hsijax.errors import InputError, listing, needing_packages
from hsijax.ops.platforms import accelerated
from hsijax.ops.windows import Cut, at_pixels, by_windows, inward
from hsijax.shapes import Image, Variables

#: The calls out of XLA that only compute. Any other, such as a callback, could run any code.
_HARMLESS = re.compile(
    r"shape_assertion|Sharding|(stablehlo|mhlo)\.\w+|(lapack|cusolver|cublas)_\w+|cu_threefry2x32_ffi"
    r"|cu_lu_pivots_to_permutation|ApproxTopK|Eigh|Qr|LuDecomposition|ProductOfElementary\w+"
)
_AT_ONCE = 2**25  # floats that the network holds, on a CPU
_WIDER = 8  # on an accelerator

Wavelengths = Float[Array, " channels"]


@jax.tree_util.register_static
@dataclass(frozen=True, kw_only=True)
class Exported:
    """A trained network without its weights. To ``jit`` it is a constant, also inside a state."""

    code: bytes = field(repr=False)
    #: What the network reads, and gives features for. ``image``: an image of any size, and each of
    #: its pixels. ``patch``: only a patch, and each of its pixels. ``pixel``: a patch's middle.
    form: Literal["image", "patch", "pixel"]
    channels: int  #: of its input
    side: int  #: of a patch; for the form ``image``, the least that it takes
    margin: int  #: the neighbours that a pixel needs, or is given, in each direction
    stride: int  #: its windows start on multiples of this
    floats: int  #: the numbers that it holds for each pixel while it runs
    reads_wavelengths: bool = False  #: it cannot be applied without them

    def apply(
        self, variables: Variables, image: Image, wavelengths: Wavelengths | None = None
    ) -> Image:
        """The features of each pixel of an image, or of a batch of them, of any size."""
        if image.ndim == 4:
            return jax.vmap(lambda one: self.apply(variables, one, wavelengths))(image)
        padded, cuts = self._windows(image)
        at_once = max(self._pixels // math.prod(cut.window for cut in cuts), 1)
        found = by_windows(self._function(variables, wavelengths), padded, cuts, at_once)
        return found[: image.shape[0], : image.shape[1]]

    def apply_at(
        self,
        variables: Variables,
        image: Image,
        wavelengths: Wavelengths | None,
        places: tuple[Int[Array, " n"], Int[Array, " n"]],
    ) -> Float[Array, "n features"]:
        """The same at some rows and columns, from one window each."""
        return at_pixels(self._function(variables, wavelengths), *self._windows(image), places)

    @property
    def _pixels(self) -> int:
        return _AT_ONCE * (_WIDER if accelerated() else 1) // self.floats

    def _windows(self, image: Image) -> tuple[Image, tuple[Cut, Cut]]:
        if image.ndim != 3 or image.shape[2] != self.channels:
            raise InputError(
                f"The network reads the shape (rows, cols, {self.channels}), not {image.shape}."
            )
        lengths = [n + -n % self.stride for n in image.shape[:2]]
        if self.form == "image":
            rows, cols = lengths = [max(n, self.side) for n in lengths]
            side = max(math.isqrt(self._pixels), self.side, 4 * self.margin)
            cut = partial(inward, margin=self.margin, stride=self.stride, least=self.side)
            down, across = cut(rows, max(side, self._pixels // cols)), cut(cols, side)
            before = after = 0
        else:
            before, after = self.margin, self.side - self.margin - self.stride
            offset = self.margin * (self.form == "patch")
            down, across = (Cut.regular(n, self.side, self.stride, offset) for n in lengths)
        sides = [(before, n - old + after) for n, old in zip(lengths, image.shape, strict=False)]
        return jnp.pad(image, [*sides, (0, 0)], mode="symmetric"), (down, across)

    def _function(
        self, variables: Variables, wavelengths: Wavelengths | None
    ) -> Callable[[Array], Array]:
        if wavelengths is None and self.reads_wavelengths:
            raise InputError("The network reads wavelengths. Give `apply` one for each channel.")
        centres = jnp.zeros(self.channels) if wavelengths is None else wavelengths
        return lambda x: loaded(self.code)(variables, x.astype("f4"), jnp.asarray(centres, "f4"))


@lru_cache(8)
def loaded(code: bytes) -> Callable[[Variables, Array, Wavelengths], Array]:
    """The program as a function. JAX has no rule of ``vmap`` for one, so there it is a loop."""
    require_flatbuffers()
    try:
        forward = jax.export.deserialize(bytearray(code))
        backward = forward.vjp()
        texts = forward.mlir_module() + backward.mlir_module()
    except Exception as error:  # JAX has no type of its own for this
        raise InputError(
            f"JAX {jax.__version__} cannot read the network's stored program: {error}. Repeat the "
            "call of `pretrain` that made it, which stores it again without training."
        ) from error
    require_harmless(texts)

    @jax.custom_vjp
    def run(*arguments: Array) -> Array:
        return sequential_vmap(forward.call)(*arguments)

    def gradients(arguments: tuple[Array, ...], above: Array) -> tuple[Array, ...]:
        leaves, structure = jax.tree.flatten(arguments)
        floats = [jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in leaves]

        def of_floats(*arrays: Array) -> list[Array | None]:
            pairs = zip(backward.call(*arrays), floats, strict=True)
            return [gradient if moves else None for gradient, moves in pairs]

        return jax.tree.unflatten(structure, sequential_vmap(of_floats)(*leaves, above))

    run.defvjp(lambda *arguments: (run(*arguments), arguments), gradients)
    return run


def require_flatbuffers() -> None:
    """JAX needs it to store and to read a program, and does not say so."""
    with needing_packages("A network of your own"):
        import flatbuffers  # noqa: F401


def require_harmless(text: str) -> None:
    """Refuse a program, given as StableHLO, that calls out of XLA for more than arithmetic."""
    calls = set(re.findall(r'custom_call\s+@("[^"]*"|[\w.$]+)', text))
    if others := sorted(name for name in calls if not _HARMLESS.fullmatch(name)):
        raise InputError(
            f"The network's program calls {listing(others)}, which is none of JAX's own "
            "operations. Weights and models may run no such code."
        )
