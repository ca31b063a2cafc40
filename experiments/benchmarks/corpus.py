"""The loader against what compact training consumes, and memory against the corpus's size."""

import tempfile
from itertools import islice
from pathlib import Path

import jax
import numpy as np

import hsijax
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row
from hsijax.datasets.corpus import Corpus, open_corpus
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import settings_for
from hsijax.pretraining.objectives import objectives_of
from hsijax.pretraining.trainer import Programs


def rates(corpus: Corpus) -> tuple[float, float]:
    """Patches a second, from the loader alone and through the first stage's step."""
    method, plan = settings_for("smcae")
    objective, replicas = objectives_of(method, plan)[0], Replicas(plan.batch_size)
    programs, key = Programs(objective, plan, replicas), jax.random.PRNGKey(0)
    with corpus.batches("train", plan.batch_size) as batches:
        state = replicas.copies(programs.loop.init(key, objective.start(key, batches)))

        def train() -> object:
            nonlocal state
            for batch in islice(batches, 20):
                state, loss = programs.step(state, replicas.split(batch))
            return loss

        train()
        loading, training = alternate(lambda: sum(map(len, islice(batches, 2000))), train)
    return 2000 * plan.batch_size / loading, 20 * plan.batch_size / training


cube = hsijax.datasets.indian_pines()[0].read().astype(np.int16)
print_header("Cube, GB", "Corpus, GB", "Seconds", "Peak, GB")
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    for repeats in (0, 5, 50):  # the first only fills the compilation cache
        shape = (145 * (repeats or 5), 145 * 4, 200)
        large = np.lib.format.open_memmap(folder / "cube.npy", "w+", np.int16, shape)
        large.reshape(-1, 145, 4, 145, 200)[:] = cube[:, None]
        large.flush()
        output, limits = folder / str(repeats), ("--steps", 50, "--set", "patches=0")
        usage = hsijax_command("pretrain", "mcae", folder / "cube.npy", "-o", output, *limits)
        stored = sum(path.stat().st_size for path in (output / "corpus").iterdir())
        if repeats:
            print_row(large.nbytes / 1e9, stored / 1e9, *usage)
    loaded, consumed = rates(open_corpus(output / "corpus"))
print_header("Loader, patches a second", "Training", "Ratio")
print_row(round(loaded), round(consumed), loaded / consumed)
