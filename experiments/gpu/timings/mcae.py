"""A training step of the published MCAE's first stage in bfloat16, on a batch on the device.

The share of the matrix rate counts only the arithmetic that hsijax does. PyTorch does an eighth
more, as it also convolves the enlarged layers at their full size.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import torch

from experiments.benchmarks.timing import alternate, timed
from experiments.benchmarks.torch_mcae import TorchMCAE
from experiments.gpu.figures import READY, Figure, Figures
from experiments.gpu.timings import peer
from experiments.gpu.timings.ceilings import matrix_rate
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import settings_for
from hsijax.pretraining.corpus.batches import Batch
from hsijax.pretraining.objectives.built_in import objectives_of
from hsijax.pretraining.programs import Stack

_BANDS = 200


def run(tiny: bool) -> Figures:
    smaller = {"width": 8, "batch_size": 4} if tiny else {}
    method, settings = settings_for("mcae-paper", {"precision": "bfloat16", **smaller})
    replicas, steps = Replicas(settings.batch_size), 2 if tiny else 10
    stack = Stack(objectives_of(method, settings), settings, replicas, _BANDS)
    programs, key = stack.stages[0], jax.random.PRNGKey(0)
    shape = settings.batch_size, settings.patch, settings.patch, _BANDS
    patches = np.random.default_rng(0).standard_normal(shape, np.float32).astype(np.float16)
    variables = programs.objective.start(key, patches)
    state = replicas.copies(programs.loop.init(key, variables))
    batch = replicas.split(Batch(patches, np.zeros(len(patches), np.int32)))

    def ours(steps: int = steps) -> Any:
        nonlocal state
        for _ in range(steps):
            state, figures = programs.step(state, batch)
        return figures["loss"]

    def theirs(wrap: Callable[..., Any]) -> tuple[Callable[[], Any], Figure]:
        network = TorchMCAE(variables["params"]).to(peer.DEVICE).train()
        optimizer = torch.optim.NAdam(network.parameters(), settings.learning_rate, foreach=True)
        x = torch.tensor(patches).to(peer.DEVICE, torch.bfloat16).permute(0, 3, 1, 2)
        forward = wrap(network)

        def train(steps: int = steps) -> float:
            for _ in range(steps):
                optimizer.zero_grad()
                with torch.autocast(peer.DEVICE.type, torch.bfloat16):
                    loss = forward(x)
                loss.backward()
                optimizer.step()
            return peer.finished(loss).item()

        gap = abs(train(1) / np.asarray(first_loss).item() - 1)
        return train, Figure("gap in the first loss, %", 100 * gap, most=3)

    first, first_loss = timed(lambda: ours(1))
    yield Figure("hsijax's first call, s", first)
    wraps: dict[str, Any] = {"eager": lambda network: network, "compiled": peer.compiled}
    peers = yield from peer.working({name: partial(theirs, wrap) for name, wrap in wraps.items()})
    rate, flops = matrix_rate(tiny), stack.flops(0)
    yield READY
    own, *others = np.divide(alternate(ours, *peers.values(), repeats=5), steps)
    yield Figure("hsijax, ms", 1e3 * own)
    for name, seconds in zip(peers, others, strict=True):
        yield Figure(f"PyTorch, {name}, ms", 1e3 * seconds)
    yield Figure("TFLOP in a step", flops / 1e12)
    yield Figure("% of the measured matrix rate", 100 * flops / own / rate(), floor=30, goal=55)
    yield Figure("times as fast as PyTorch at its best", min(others) / own, floor=1, goal=1.5)
