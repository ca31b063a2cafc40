"""What the two passes share: they cut a scene, deal its tiles to devices and store the cores."""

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
from hsijax.parallel.threads import side_by_side
from hsijax.pipeline.mapping.scene_match import Matched
from hsijax.pipeline.model import Model
from hsijax.pipeline.tiles import Piece, pieces_within, read_ahead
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
    ) -> list[Piece]:
        """Tiles for one device. A pixel takes ``floats`` there, and ``held`` on the host.

        A stage that runs on the ``host`` holds it all there.
        """
        floats += halo.floats
        pixels, free = self.budget // (4 * floats), free_bytes()
        if free and not host:
            # In a power of two that all hosts agree on, for they must cut the scene alike.
            least = min(hosts.gathered(free)) if self.spread.hosts > 1 else free
            space = min(2 ** (least.bit_length() - 1) // 2, _LARGEST)
            pixels = min(space // (4 * floats), self.budget // (4 * held))
        return pieces_within(pixels, wanted, scene, halo, padding=self.model.recipe.paddable)

    def devices(self, plan: list[Piece]) -> Devices:
        return self.spread.devices[: -(-len(plan) // self.spread.hosts)]

    def placed(self, stage: Stage, state: State, plan: list[Piece]) -> State:
        return state if stage.host else shared(state, self.devices(plan))

    def scratch(self, extent: Window, channels: int) -> Scratch:
        return Scratch(extent, channels, limit=self.budget // 8, folder=self.folder)

    def fill(
        self,
        store: Scratch,
        plan: list[Piece],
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
            images = [images for _, images in loaded.values()]
            made = compute(Round(devices, len(loaded)), list(loaded), plain, images)
            return dict(zip(loaded, map(_core_of, loaded, made, plain), strict=True))

        rounds = [plan[start : start + size] for start in range(0, len(plan), size)]
        with progress.task(label, len(plan)) as advance:
            for dealt, loaded in read_ahead(rounds, read_own):
                cores = cores_of(loaded) if loaded else {}
                loaded.clear()
                if not alone:
                    cores = _of_all_hosts(cores, dealt, len(devices), store.channels)
                for piece, core in cores.items():
                    store.write(piece.core, core)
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
