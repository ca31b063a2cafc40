"""Pretraining's loader and checkpoints at the published size, and memory against the corpus."""

import statistics
import tempfile
import time
from functools import partial
from itertools import islice
from pathlib import Path

import jax
import numpy as np

import hsijax
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.timing import alternate, timed
from experiments.tables import print_header, print_row
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining import run_folder, settings_for
from hsijax.pretraining.corpus.stored import open_corpus, write_corpus
from hsijax.pretraining.history import COLUMNS
from hsijax.pretraining.objectives.built_in import objectives_of
from hsijax.pretraining.programs import Programs
from hsijax.pretraining.saver import Saver

PATCH, BATCH, PATCHES, PASSES = (32, 32, 200), 512, 2560, 6


def loader(folder: Path) -> None:
    noise = np.random.default_rng(0).normal(size=(64, *PATCH)).astype("f2")
    write_corpus(folder, (("train", noise[k % 64]) for k in range(PATCHES)), PATCH, {})

    def plain(size: int) -> None:
        buffer = buffers[size]
        for shard in [*folder.glob("*.array_record*")] * PASSES:
            with shard.open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass

    def load() -> None:  # from its start, and with nothing read ahead for free
        with open_corpus(folder).batches("train", BATCH, place=Replicas(BATCH).split) as batches:
            for batch in islice(batches, PASSES * PATCHES // BATCH):
                jax.block_until_ready(batch)

    buffers = {size: bytearray(size) for size in (BATCH * noise[0].nbytes, 2**20)}
    load()
    *peers, own = alternate(*(partial(plain, size) for size in buffers), load, repeats=5)
    speeds = (round(PASSES * PATCHES / seconds) for seconds in (own, *peers))
    print_header("Loader", "Read into a batch", "Read into 1 MiB", "Ratio", "Ratio")
    print_row(*speeds, *(seconds / own for seconds in peers))


def checkpoints(folder: Path) -> None:
    """The peer does what a synchronous save does: fetch, check, write and read back."""
    method, settings = settings_for("mcae-paper")
    (objective,), replicas = objectives_of(method, settings), Replicas(2)
    key, rng, rows = jax.random.PRNGKey(0), np.random.default_rng(0), [np.ones(len(COLUMNS))]
    variables = objective.start(key, np.zeros((1, *PATCH)))
    start = Programs(objective, settings, replicas).loop.init(key, variables)
    noisy = jax.tree.map(lambda x: rng.normal(size=x.shape).astype(x.dtype), start)
    state, waits = replicas.copies(noisy), []

    def at_once(step: int) -> None:
        kept = jax.tree.leaves(replicas.first(state))
        assert all(np.isfinite(leaf).all() for leaf in kept)
        run_folder.save(folder / "peer", run_folder.Checkpoint([], step, kept, np.array(rows)), 9)

    # The next step overwrites the state, so it must also wait for the copy on the device.
    replicas.snapshot = lambda tree: jax.block_until_ready(Replicas.snapshot(tree))  # type: ignore[method-assign]
    folder.mkdir()
    with Saver(folder, replicas, COLUMNS, last=9, steps=1, seconds=1) as saver:
        for step in range(6):
            peer, began = timed(partial(at_once, step))[0], time.perf_counter()
            own, _ = timed(partial(saver.save, [], step, state, rows))
            saver.wait()
            waits.append((own, peer, time.perf_counter() - began))
    own, peer, whole = map(statistics.median, zip(*waits[1:], strict=True))
    print_header("Steps wait, s", "For a synchronous save", "Ratio", "The thread takes")
    print_row(own, peer, own / peer, whole)


def memory(folder: Path) -> None:
    cube = hsijax.datasets.indian_pines()[0].read().astype(np.int16)
    print_header("Cube, GB", "Corpus, GB", "Seconds", "Peak, GB")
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        loader(Path(name, "corpus"))
        checkpoints(Path(name, "checkpoints"))
        memory(Path(name))
