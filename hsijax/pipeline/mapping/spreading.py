"""Deal a scene's pieces to the devices of every host, and collect what they make."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from hsijax import progress
from hsijax.io.writing.scratch import Scratch
from hsijax.parallel import hosts
from hsijax.parallel.jobs import on_each_device
from hsijax.pipeline.tiling import Piece, pieces, read_ahead
from hsijax.scene import Window
from hsijax.stage import Halo


def fill(
    store: Scratch,
    halo: Halo,
    pixels: int,
    read: Callable[[Window], Any],
    compute: Callable[[Piece, Any], np.ndarray | None],
    label: str,
) -> None:
    """Write ``compute(piece, read(piece.window))`` to each piece's core, in every process.

    A host holds ``pixels`` at a time, so its devices share them. ``None`` leaves a core as zeros.
    """
    plan, devices = pieces(store.shape, halo, pixels), jax.local_device_count()
    if len(plan) > 1:
        plan = pieces(store.shape, halo, pixels // devices)
    size = devices * jax.process_count()
    rounds = [plan[start : start + size] for start in range(0, len(plan), size)]

    def read_own(dealt: list[Piece]) -> list[tuple[Piece, Any]]:
        return [(piece, read(piece.window)) for piece in hosts.own_share(dealt)]

    with progress.task(label, len(plan)) as advance:
        for dealt, loaded in read_ahead(rounds, read_own):
            cores = on_each_device([partial(compute, *pair) for pair in loaded])
            loaded.clear()
            if jax.process_count() > 1:
                cores = _of_all_hosts(cores, (devices, *dealt[0].core.shape, store.channels))
            for piece, core in zip(dealt, cores, strict=False):
                if core is not None:
                    store.write(piece.core, core)
            advance(len(dealt))


def _of_all_hosts(cores: list[np.ndarray | None], shape: tuple[int, ...]) -> list[Any]:
    own = np.zeros(shape, np.float32)
    for place, core in enumerate(cores):
        own[place] = 0 if core is None else core
    return list(hosts.gathered_arrays(own).swapaxes(0, 1).reshape(-1, *shape[1:]))
