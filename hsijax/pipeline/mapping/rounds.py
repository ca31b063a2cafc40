"""Deal a scene's pieces, or whole scenes, to devices, and collect what they make."""

from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from hsijax import progress
from hsijax.parallel import hosts
from hsijax.parallel.devices import Round
from hsijax.parallel.threads import side_by_side
from hsijax.pipeline.tiles import Piece, read_ahead
from hsijax.storage.scratch import Scratch

Loaded = TypeVar("Loaded")
Made = TypeVar("Made")


class Spread(NamedTuple):
    """Who maps a scene: some devices of this process, alone or with those of all ``hosts``."""

    devices: Sequence[jax.Device]
    hosts: int = 1

    @classmethod
    def everywhere(cls) -> "Spread":
        return cls(jax.local_devices(), jax.process_count())

    def devices_for(self, plan: list[Piece]) -> Sequence[jax.Device]:
        return self.devices[: -(-len(plan) // self.hosts)]

    def own_share(self, dealt: list[Piece]) -> Sequence[Piece]:
        return hosts.own_share(dealt) if self.hosts > 1 else dealt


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


def fill(
    spread: Spread,
    store: Scratch,
    plan: list[Piece],
    read: Callable[[Piece, jax.Device], Loaded | None],
    compute: Callable[[Round, list[Piece], list[Loaded]], list[np.ndarray]],
    label: str,
) -> None:
    """Write each piece's core, in every process. Where ``read`` gives ``None``, it stays zeros.

    ``read`` also gets the device that the piece is dealt to.
    ``compute`` gets a round of pieces, at most one for each device, and what was read of them.
    """
    devices = spread.devices_for(plan)
    size = len(devices) * spread.hosts
    rounds = [plan[start : start + size] for start in range(0, len(plan), size)]

    def read_own(dealt: list[Piece]) -> dict[Piece, Loaded]:
        pairs = zip(spread.own_share(dealt), devices, strict=False)
        found = {piece: read(piece, device) for piece, device in pairs}
        return {piece: values for piece, values in found.items() if values is not None}

    with progress.task(label, len(plan)) as advance:
        for dealt, loaded in read_ahead(rounds, read_own):
            own = list(loaded)
            made = compute(Round(devices, len(own)), own, [*loaded.values()]) if own else []
            loaded.clear()
            cores = list(map(dict(zip(own, made, strict=True)).get, spread.own_share(dealt)))
            if spread.hosts > 1:
                cores = _of_all_hosts(cores, (len(devices), *dealt[0].core.shape, store.channels))
            for piece, core in zip(dealt, cores, strict=False):
                if core is not None:
                    store.write(piece.core, core)
            advance(len(dealt))


def _of_all_hosts(
    cores: list[np.ndarray | None], shape: tuple[int, ...]
) -> list[np.ndarray | None]:
    own = np.zeros(shape, np.float32)
    for place, core in enumerate(cores):
        own[place] = 0 if core is None else core
    return list(hosts.gathered_arrays(own).swapaxes(0, 1).reshape(-1, *shape[1:]))
