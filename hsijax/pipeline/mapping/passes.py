"""What the two passes share: they cut a scene, deal its tiles to devices and store the cores."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from hsijax import progress
from hsijax.parallel import hosts
from hsijax.parallel.devices import Devices, Round, free_bytes, shared
from hsijax.parallel.pixel_blocks import on_one_cpu
from hsijax.parallel.threads import side_by_side, thread_count
from hsijax.pipeline.mapping.scene_match import Matched
from hsijax.pipeline.model import Model
from hsijax.pipeline.tiles import Piece, pieces_within, read_ahead, work_of
from hsijax.scene import Window
from hsijax.stage import NO_SEED, Halo, Stage, State, Tile
from hsijax.storage.scratch import Scratch

_LARGEST = 2**34  # bytes for a tile: the arrays of a larger one would pass cuDNN's 2^31 elements

Made = TypeVar("Made")
Arrays = Sequence[np.ndarray | jax.Array]


class Spread(NamedTuple):
    """Who maps a scene: some devices of this process, alone or with those of all ``hosts``."""

    devices: Devices
    hosts: int = 1

    @classmethod
    def everywhere(cls) -> "Spread":
        return cls(jax.local_devices(), jax.process_count())


class Tiling(NamedTuple):
    """A pass's tiles. A CPU maps several ``at_once``, each on a thread, and they share the budget.

    Filters and walks are loops that fill only one core.
    """

    pieces: list[Piece]
    at_once: int = 1

    @property
    def pixels(self) -> int:
        return math.prod(self.pieces[0].shape)

    @property
    def cost(self) -> float:
        """A lone tile keeps other cores partly busy, so ``n`` at once gain about the root of it."""
        return work_of(self.pieces[0].shape, len(self.pieces)) / self.at_once**0.5


def on_own_devices(works: Sequence[Callable[[Spread], Made]]) -> list[Made]:
    """Each work takes the next free device, or several if works are few. No other host joins in."""
    devices, free = jax.local_devices(), SimpleQueue[Spread]()
    for first in range(count := min(len(devices), len(works))):
        free.put(Spread(devices[first::count]))

    def run(work: Callable[[Spread], Made]) -> Made:
        spread = free.get()
        try:
            with jax.default_device(spread.devices[0] if count > 1 else None):
                return work(spread)
        finally:
            free.put(spread)

    return side_by_side([partial(run, work) for work in works], count)


@dataclass(frozen=True)
class Passes:
    model: Model
    matched: Matched
    budget: int
    folder: str | Path | None
    spread: Spread

    @cached_property
    def widths(self) -> list[int]:
        """The channels that the first pass stores: of the classes, any novelty, and each guide."""
        model, views = self.model, dict(self.model.views)
        guides = (model.fitted_views.widths[views[name]] for name in model.smoother.guides)
        return [len(model.classes), int(model.exemplars is not None), *guides]

    def plan(
        self, wanted: Window, scene: Window, halo: Halo, floats: int, held: int, *, host: bool
    ) -> Tiling:
        """Tiles for one device. A pixel takes ``floats`` there, and ``held`` on the host.

        A stage that runs on the ``host`` holds it all there.
        """
        floats, padding = floats + halo.floats, self.model.recipe.paddable
        pixels, free = self.budget // (4 * floats), free_bytes()
        if free and not host:
            # In a power of two that all hosts agree on, for they must cut the scene alike.
            least = min(hosts.gathered(free)) if self.spread.hosts > 1 else free
            space = min(2 ** (least.bit_length() - 1) // 2, _LARGEST)
            pixels = min(space // (4 * floats), self.budget // (4 * held))
        cut = partial(pieces_within, wanted=wanted, scene=scene, halo=halo, padding=padding)
        options = [Tiling(cut(pixels))]
        if options[0].pieces[1:] and on_one_cpu() and self.spread.hosts == 1:
            shares = (Tiling(cut(pixels // n, at_once=n), n) for n in range(2, thread_count() + 1))
            options += [own for own in shares if own.at_once * own.pixels <= pixels]
        return min(options, key=lambda own: own.cost)

    def devices(self, plan: Tiling) -> Devices:
        return self.spread.devices[: -(-len(plan.pieces) // self.spread.hosts)]

    def placed(self, stage: Stage, state: State, plan: Tiling) -> State:
        return state if stage.host else self.shared(state, plan)

    def shared(self, state: State, plan: Tiling) -> State:
        return state if on_one_cpu() else shared(state, self.devices(plan))

    def scratch(self, extent: Window, channels: int) -> Scratch:
        return Scratch(extent, channels, limit=self.budget // 8, folder=self.folder)

    def fill(
        self,
        store: Scratch,
        plan: Tiling,
        read: Callable[[Piece, jax.Device], tuple[np.ndarray, Arrays]],
        compute: Callable[[Round, list[Piece], list[Tile], list[Arrays]], list[Arrays]],
        label: str,
    ) -> Scratch:
        """Write each piece's core, in every process. Invalid pixels are zeros.

        ``read`` gives a piece's mask and images, for the device that it is dealt to. ``compute``
        gets a round of those, at most one for each device, and gives each one's images to store.
        """
        devices, alone = self.devices(plan), self.spread.hosts == 1
        size = len(devices) * self.spread.hosts

        def read_own(dealt: list[Piece]) -> dict[Piece, tuple[np.ndarray, Arrays]]:
            pairs = zip(dealt if alone else hosts.own_share(dealt), devices, strict=False)
            found = {piece: read(piece, device) for piece, device in pairs}
            return {piece: own for piece, own in found.items() if own[0][piece.inside].any()}

        def cores_of(loaded: dict[Piece, tuple[np.ndarray, Arrays]]) -> dict[Piece, np.ndarray]:
            plain = [self._tile(piece.window, valid) for piece, (valid, _) in loaded.items()]
            pieces, images = list(loaded), [images for _, images in loaded.values()]
            loaded.clear()
            made = compute(Round(devices, len(pieces)), pieces, plain, images) if pieces else []
            return dict(zip(pieces, map(_core_of, pieces, made, plain), strict=True))

        rounds = [plan.pieces[start : start + size] for start in range(0, len(plan.pieces), size)]
        if plan.at_once > 1:
            done = read_ahead(rounds, lambda dealt: cores_of(read_own(dealt)), plan.at_once)
        else:
            done = ((dealt, cores_of(loaded)) for dealt, loaded in read_ahead(rounds, read_own))
        with progress.task(label, len(plan.pieces)) as advance:
            for dealt, own in done:
                cores = own if alone else _of_all_hosts(own, dealt, len(devices), store.channels)
                while cores:
                    piece = next(iter(cores))
                    store.write(piece.core, cores.pop(piece))
                advance(len(dealt))
        return store

    def _tile(self, window: Window, valid: np.ndarray) -> Tile:
        labels, seeds = self.matched.trained, np.full(valid.shape, NO_SEED, np.int32)
        if labels is not None:
            inside = labels.within(window)
            seeds[inside.rows, inside.cols] = np.searchsorted(self.model.classes, inside.ids)
        return Tile.of(valid, origin=window[:2], fitted=labels is not None, seeds=seeds)


def _core_of(piece: Piece, images: Arrays, tile: Tile) -> np.ndarray:
    core = np.concatenate([image[piece.inside] for image in images], axis=-1)
    core[~np.asarray(tile.valid)[piece.inside]] = 0
    return core


def _of_all_hosts(
    cores: dict[Piece, np.ndarray], dealt: list[Piece], devices: int, channels: int
) -> dict[Piece, np.ndarray]:
    own = np.zeros((devices, *dealt[0].core.shape, channels), np.float32)
    for place, piece in enumerate(hosts.own_share(dealt)):
        own[place] = cores.get(piece, 0)
    in_turn = hosts.gathered_arrays(own).swapaxes(0, 1).reshape(-1, *own.shape[1:])
    return dict(zip(dealt, in_turn, strict=False))
