"""What is known of accelerators, from their makers' data sheets, and the slices of TPUs."""

import math
from typing import NamedTuple

from hsijax.errors import InputError


class Chip(NamedTuple):
    peak: float  # FLOP/s in bfloat16, without sparsity
    memory: int = 0  # bytes that a program may use, as the TPU's compiler has them
    clock: float = 0  # cycles a second


#: By the start of JAX's ``device_kind``. The longest match counts.
CHIPS = {
    "TPU v4": Chip(275e12, int(30.75 * 2**30), 1.05e9),
    "TPU v5 lite": Chip(197e12, int(15.75 * 2**30), 1.5e9),
    "TPU v5": Chip(459e12, int(95.74 * 2**30), 1.75e9),
    "TPU v6 lite": Chip(918e12, int(31.25 * 2**30), 1.75e9),
    "NVIDIA A100": Chip(312e12),
    "NVIDIA H100 80GB HBM3": Chip(989e12),  # the SXM form
    "NVIDIA H200": Chip(989e12),
    "NVIDIA H200 NVL": Chip(835e12),
}


class Slice(NamedTuple):
    """TPU chips as they are rented."""

    generation: str
    shape: tuple[int, ...]

    @property
    def chips(self) -> int:
        return math.prod(self.shape)

    @property
    def name(self) -> str:
        """That of a v4 or a v5p counts two cores for each chip."""
        return f"{self.generation}-{self.chips * (2 if len(self.shape) == 3 else 1)}"


_FLAT = (1, 1), (2, 2), (2, 4), (4, 4), (4, 8), (8, 8), (8, 16), (16, 16)
_CUBIC = (2, 2, 1), (2, 2, 2), (2, 2, 4), (2, 4, 4), (4, 4, 4), (4, 4, 8), (4, 8, 8), (8, 8, 8)
SLICES = {
    own.name: own
    for generation, shapes in {"v4": _CUBIC, "v5e": _FLAT, "v5p": _CUBIC, "v6e": _FLAT}.items()
    for own in (Slice(generation, shape) for shape in shapes)
}


def chip_of(kind: str) -> Chip | None:
    matches = [name for name in CHIPS if kind.startswith(name)]
    return CHIPS[max(matches, key=len)] if matches else None


def slice_named(name: str) -> Slice:
    if found := SLICES.get(name.lower().replace("v5litepod", "v5e")):
        return found
    raise InputError(
        f"Unknown slice '{name}'. Known: {', '.join(SLICES)}. The number of a v4 or v5p counts two "
        "cores for each chip."
    )
