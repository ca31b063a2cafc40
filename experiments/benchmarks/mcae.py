"""The MCAE against the same network in PyTorch: a training step, and the features of a scene."""

from functools import partial
from typing import Any

import jax
import numpy as np
import torch

from experiments.benchmarks.timing import alternate, timed
from experiments.benchmarks.torch_mcae import TorchMCAE
from experiments.tables import print_header, print_row
from hsijax.ops.convolution import enlarge
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import settings_for
from hsijax.pretraining.corpus.batches import Batch
from hsijax.pretraining.objectives.built_in import objectives_of
from hsijax.pretraining.programs import Programs

SIZES = {"compact": ("smcae", 24, 16), "published": ("smcae-paper", 200, 8)}
_PLAIN = {
    "masking": 0,
    "later_masking": 0,
    "whitening": 0,
}  # the published loss, as the peer has it


def as_tensor(x: Any, later: bool) -> torch.Tensor:
    return torch.tensor(np.asarray(enlarge(x) if later else x)).permute(0, 3, 1, 2)


def measure(size: str, later: bool) -> None:
    name, channels, batch = SIZES[size]
    method, plan = settings_for(name, {"batch_size": batch, **_PLAIN})
    objective, replicas = objectives_of(method, plan)[later], Replicas(batch)
    rng, key = np.random.default_rng(0), jax.random.PRNGKey(0)
    channels = plan.width if later else channels  # type: ignore[union-attr]
    x, scene = (
        rng.normal(size=(count, side >> later, side >> later, channels)).astype(np.float32)
        for count, side in ((batch, 32), (1, 152))
    )
    variables, programs = objective.start(key, x), Programs(objective, plan, replicas)
    peer, patches, image = (
        TorchMCAE(variables["params"]),
        as_tensor(x, later),
        as_tensor(scene, later),
    )
    optimizer = torch.optim.NAdam(peer.parameters(), plan.learning_rate, foreach=True)
    state = replicas.copies(programs.loop.init(key, variables))

    def step() -> Any:
        nonlocal state
        state, figures = programs.step(state, replicas.split(Batch(x, np.zeros(batch, "i4"))))
        return figures["loss"]

    def peer_step() -> float:
        optimizer.zero_grad()
        (loss := peer.train()(patches)).backward()
        optimizer.step()
        return loss.item()

    @torch.inference_mode()
    def peer_features() -> np.ndarray:
        return peer.eval()(image, with_loss=False).permute(0, 2, 3, 1).numpy()

    features = partial(jax.jit(lambda v, x: enlarge(objective.advance(v, x))), variables, scene)
    for work, ours, theirs in (("features", features, peer_features), ("step", step, peer_step)):
        first, result = timed(ours)
        np.testing.assert_allclose(result, theirs(), atol=2e-3)
        own, other = alternate(ours, theirs, repeats=21 if size == "compact" else 5)
        print_row(
            size, "later" if later else "first", work, 1e3 * other, 1e3 * own, other / own, first
        )


print_header("Size", "Stage", "Work", "PyTorch, ms", "hsijax, ms", "Ratio", "First call, s")
for size in SIZES:
    for later in (False, True):
        measure(size, later)
