"""Read parts of a flat binary array."""

import math
from pathlib import Path

import numpy as np

from hsijax.errors import InputError

_MAPPED_BYTES = 32 * 2**20


def require_plausible(path: Path, name: str, claimed: int, actual: int) -> None:
    """Refuse a compressed file that claims more bytes than real data packs into its size."""
    if claimed > max(20_000 * actual, 2**32):
        raise InputError(
            f"{path} holds {actual:,} bytes, but {name} claims {claimed:,}. It is nearly empty, "
            "or cut short. Export the part that holds data."
        )


class FlatArray:
    """A C-ordered array in a file, indexed by a slice for each axis.

    Each read maps a little of the file at a time. One lasting map would count toward the
    process's memory with every page that was ever touched.
    """

    def __init__(
        self, path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int = 0
    ) -> None:
        self.path, self.shape, self.dtype, self.offset = path.absolute(), shape, dtype, offset

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, slices: tuple[slice, ...]) -> np.ndarray:
        ranges = [range(*s.indices(size)) for s, size in zip(slices, self.shape, strict=True)]
        output = np.empty([len(r) for r in ranges], self.dtype.newbyteorder("="))
        if not output.size:
            return output
        plane = math.prod(self.shape[1:]) * self.dtype.itemsize
        first, count = ranges[0].start, len(ranges[0])
        # Only the lines that are read take memory, with whatever the system maps around them.
        touched = plane * len(ranges[1]) // self.shape[1] + 2**20 if len(ranges) > 1 else plane
        step = max(_MAPPED_BYTES // min(touched, plane), 1)
        for done in range(0, count, step):
            shape = (min(step, count - done), *self.shape[1:])
            mapped = np.memmap(
                self.path, self.dtype, "r", self.offset + (first + done) * plane, shape
            )
            output[done : done + step] = mapped[(slice(None), *slices[1:])]
        return output
