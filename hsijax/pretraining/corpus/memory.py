"""A corpus in memory, from which the host or the devices draw each batch.

Patches overlap, by default sixteen deep. So it holds the pixels that they cover in one table, and
for each row of a patch the place in the table where that row starts.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Self, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Float16, Int

from hsijax.manifests import Json
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining.corpus.batches import SPLITS, Batch, cubes_of
from hsijax.pretraining.corpus.stored import StoredCorpus

#: A split's name, a part of a cube, and the top-left corners of the split's patches in that part.
Block = tuple[str, Float16[np.ndarray, "rows cols channels"], Int[np.ndarray, "patches 2"]]
Table = TypeVar("Table", np.ndarray, Array)


@dataclass(frozen=True, eq=False)
class MemoryCorpus:
    pixels: Float16[np.ndarray, "pixels channels"]
    starts: dict[str, Int[np.ndarray, "patches rows"]]  # for each split
    about: Json
    #: From the ``starts`` of a batch on the devices to its patches, if the pixels are there too.
    gather: Callable[..., Array] | None = None

    @classmethod
    def of(cls, blocks: Iterable[Block], side: int, about: Json) -> Self:
        tables, total = [], 0
        starts = {split: [np.empty((0, side), np.int32)] for split in SPLITS}
        for split, image, corners in blocks:
            covered = np.zeros(image.shape[:2], bool)
            for row, col in corners:
                covered[row : row + side, col : col + side] = True
            places = (total + covered.cumsum() - 1).reshape(covered.shape).astype(np.int32)
            starts[split].append(places[corners[:, :1] + np.arange(side), corners[:, 1:]])
            tables.append(image[covered])
            total += len(tables[-1])
        joined = {split: np.concatenate(parts) for split, parts in starts.items()}
        return cls(np.concatenate(tables), joined, about)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of a patch."""
        side = self.starts["train"].shape[1]
        return side, side, self.pixels.shape[1]

    @property
    def counts(self) -> dict[str, int]:
        return {split: len(starts) for split, starts in self.starts.items()}

    def on_devices(self, replicas: Replicas) -> Self:
        """With a copy of the pixels on each, so that no patch leaves the host."""
        there = replicas.everywhere(self.pixels)
        return replace(self, gather=partial(replicas.program(_patches, gives_batch=True), there))

    def batches(
        self,
        split: str,
        size: int,
        *,
        seed: int = 0,
        start: int = 0,
        host: int = 0,
        hosts: int = 1,
        place: Callable[[Batch], Batch] = lambda batch: batch,
    ) -> AbstractContextManager[Iterator[Batch]]:
        """As ``StoredCorpus.batches``, though in another order."""
        starts, own = self.starts[split], size // hosts

        @lru_cache(2)
        def order(turn: int) -> np.ndarray:
            return np.random.default_rng([seed, turn]).permutation(len(starts))

        def batch(number: int) -> Batch:
            first = number * size + host * own
            places = (divmod(k, len(starts)) for k in range(first, first + own))
            picked = np.array([order(turn)[at] for turn, at in places])
            cubes = cubes_of(self.about, split, picked)
            if self.gather:
                placed = place(Batch(starts[picked], cubes))
                return placed._replace(patches=self.gather(placed.patches))
            return place(Batch(_patches(self.pixels, starts[picked]), cubes))

        return nullcontext(map(batch, itertools.count(start)))


def _patches(pixels: Table, starts: Table) -> Table:
    return pixels[starts[:, :, None] + np.arange(starts.shape[1], dtype=np.int32)[None, None]]


Corpus = MemoryCorpus | StoredCorpus
