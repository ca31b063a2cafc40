"""A training step of ``DenseUNet`` on a batch on the device. Both sides multiply in TF32."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from experiments.benchmarks.dense_step import Steps
from experiments.benchmarks.timing import alternate, timed
from experiments.gpu.figures import READY, Figure, Figures
from experiments.gpu.timings import peer


def run(tiny: bool) -> Figures:
    sides, steps = (Steps((2, 8, 8, 8), (4, 8)), 2) if tiny else (Steps(), 64)
    torch.set_float32_matmul_precision("high")
    first, first_loss = timed(lambda: sides.ours(1))
    yield Figure("hsijax's first call, s", first)

    def theirs(compiled: bool) -> tuple[Callable[[], Any], Figure]:
        step = sides.theirs(peer.DEVICE, peer.compiled if compiled else lambda loss: loss)
        gap = abs(step().item() / first_loss - 1)
        step = peer.replayed(step) if compiled else step
        figure = Figure("gap in the first loss, %", 100 * gap, most=1)
        return lambda: peer.finished([step() for _ in range(steps)]), figure

    peers = yield from peer.working(
        {"eager": partial(theirs, False), "compiled": partial(theirs, True)}
    )
    yield READY
    own, *others = np.divide(
        alternate(partial(sides.ours, steps), *peers.values(), repeats=5), steps
    )
    yield Figure("hsijax, ms", 1e3 * own)
    for name, seconds in zip(peers, others, strict=True):
        yield Figure(f"PyTorch, {name}, ms", 1e3 * seconds)
    yield Figure("times as fast as PyTorch at its best", min(others) / own)
