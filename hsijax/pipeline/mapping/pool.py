"""Random pixels of a scene with their views, gathered while its tiles pass by."""

from dataclasses import dataclass, field
from threading import Lock

import numpy as np

from hsijax.ops.padding import padded
from hsijax.parallel import hosts
from hsijax.parallel.devices import Round
from hsijax.parallel.pixel_blocks import at_pixels
from hsijax.pipeline.tiles import Piece
from hsijax.scene import Window
from hsijax.shapes import Image

SIZE = 2048


@dataclass
class Pool:
    """Each pixel has a ticket, and the lowest are kept. So the tiling does not change the pool."""

    cols: int  # of the scene
    salt: int
    size: int = SIZE
    within: np.ndarray | None = None  # a mask of the pixels that may be drawn
    taken: np.ndarray = field(default_factory=lambda: np.arange(0))  # places that may not
    skipped: np.ndarray = field(default_factory=lambda: np.arange(0))  # places that always are
    window: Window | None = None  # that they must lie in
    flat: np.ndarray = field(default_factory=lambda: np.arange(0))  # those kept, in reading order
    views: dict[str, np.ndarray] = field(default_factory=dict)  # at those
    _tiles: np.ndarray = field(default_factory=lambda: np.arange(0))  # that each came from
    _adding: Lock = field(default_factory=Lock)

    def draw(
        self, tiles: Round, pieces: list[Piece], masks: list[np.ndarray], views: dict[str, Image]
    ) -> None:
        """Add the pixels that it wants from the cores of a round's tiles."""
        wanted, places = [], []
        for piece, valid in zip(pieces, masks, strict=True):
            wanted.append(flat := self._wanted(piece.core, valid[piece.inside]))
            at = np.stack(np.divmod(flat, self.cols)) - np.array(piece.window[:2])[:, None]
            places.append(tuple(padded(at.astype(np.int32), (2, self.size))))
        picked = tiles.part(tiles.run(at_pixels, (), views, tiles.join(places)))
        with self._adding:
            for piece, flat, values in zip(pieces, wanted, picked, strict=True):
                self._add(flat, values, piece.core.row * self.cols + piece.core.col)

    def _wanted(self, core: Window, valid: np.ndarray) -> np.ndarray:
        """The places in ``core`` whose views it needs."""
        rows, cols = np.ogrid[core.slices]
        flat, allowed = rows * self.cols + cols, valid.copy()
        if self.within is not None:
            allowed &= self.within[core.slices]
        if self.window is not None and self.window != core:
            allowed &= self.window.holds(rows, cols)
        for places, value in ((self.taken, False), (self.skipped, True)):
            down, across = np.divmod(places, self.cols)
            inside = core.holds(down, across)
            at = down[inside] - core.row, across[inside] - core.col
            allowed[at] = value & valid[at]
        return flat[allowed][self._lowest(flat[allowed])]

    def _add(self, flat: np.ndarray, views: dict[str, np.ndarray], tile: int) -> None:
        """Where cores overlap, the earlier ``tile`` gives a pixel, whichever is done first."""
        tiles = np.append(self._tiles, np.full(len(flat), tile))
        order = np.argsort(tiles, kind="stable")
        joined, first = np.unique(np.append(self.flat, flat)[order], return_index=True)
        kept, first = np.sort(self._lowest(joined)), order[first]
        for name, values in views.items():
            both = np.concatenate([self.views[name], values[: len(flat)]])
            self.views[name] = both[first[kept]]
        self.flat, self._tiles = joined[kept], tiles[first[kept]]

    def join_hosts(self) -> None:
        """Add the pools of all other processes."""

        def of_all(values: np.ndarray) -> np.ndarray:
            filled = np.pad(values, ((0, self.size - len(values)), (0, 0)), constant_values=-1)
            return np.concatenate(hosts.gathered_arrays(filled))

        rows, cols = of_all(np.stack(np.divmod(self.flat, self.cols), axis=1).astype(np.int32)).T
        views = {name: of_all(values)[rows >= 0] for name, values in self.views.items()}
        self._add(
            (rows.astype(np.int64) * self.cols + cols)[rows >= 0], views, self._tiles.max(initial=0)
        )

    def _lowest(self, flat: np.ndarray) -> np.ndarray:
        if len(flat) <= self.size:
            return np.arange(len(flat))
        tickets = flat.astype(np.uint64) + np.uint64(self.salt * 0x9E3779B97F4A7C15 % 2**64)
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's
            tickets = (tickets ^ tickets >> np.uint64(30)) * np.uint64(factor)
        tickets[np.isin(flat, self.skipped)] = 0
        return np.argpartition(tickets, self.size)[: self.size]
