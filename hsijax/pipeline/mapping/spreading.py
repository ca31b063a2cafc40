"""Deal a scene's pieces to the devices of every host, and collect what they make."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from hsijax import progress
from hsijax.io.writing.scratch import Scratch
from hsijax.parallel import hosts
from hsijax.parallel.devices import Round
from hsijax.pipeline.tiling import Piece, read_ahead


def devices_for(plan: list[Piece]) -> list[Any]:
    return jax.local_devices()[: -(-len(plan) // jax.process_count())]


def fill(
    store: Scratch,
    plan: list[Piece],
    read: Callable[[Piece], Any],
    compute: Callable[[Round, list[Piece], list[Any]], list[np.ndarray]],
    label: str,
) -> None:
    """Write each piece's core, in every process. Where ``read`` gives ``None``, it stays zeros.

    ``compute`` gets a round of pieces, at most one for each device, and what was read of them.
    """
    devices = devices_for(plan)
    size = len(devices) * jax.process_count()
    rounds = [plan[start : start + size] for start in range(0, len(plan), size)]

    def read_own(dealt: list[Piece]) -> dict[Piece, Any]:
        found = {piece: read(piece) for piece in hosts.own_share(dealt)}
        return {piece: values for piece, values in found.items() if values is not None}

    with progress.task(label, len(plan)) as advance:
        for dealt, loaded in read_ahead(rounds, read_own):
            own = list(loaded)
            made = compute(Round(devices, len(own)), own, [*loaded.values()]) if own else []
            loaded.clear()
            cores = list(map(dict(zip(own, made, strict=True)).get, hosts.own_share(dealt)))
            if jax.process_count() > 1:
                cores = _of_all_hosts(cores, (len(devices), *dealt[0].core.shape, store.channels))
            for piece, core in zip(dealt, cores, strict=False):
                if core is not None:
                    store.write(piece.core, core)
            advance(len(dealt))


def _of_all_hosts(cores: list[np.ndarray | None], shape: tuple[int, ...]) -> list[Any]:
    own = np.zeros(shape, np.float32)
    for place, core in enumerate(cores):
        own[place] = 0 if core is None else core
    return list(hosts.gathered_arrays(own).swapaxes(0, 1).reshape(-1, *shape[1:]))
