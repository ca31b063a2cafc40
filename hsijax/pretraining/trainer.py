"""Train the stages in turn on a corpus, through the one training loop, on every device."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import entr

from hsijax import progress
from hsijax.errors import warn
from hsijax.ops.platforms import accelerated
from hsijax.parallel import hosts
from hsijax.parallel.costs import bytes_refused, chip_of, out_of_memory
from hsijax.parallel.devices import capacity, described
from hsijax.parallel.replicas import Replicas
from hsijax.pretraining.corpus.memory import Corpus, MemoryCorpus
from hsijax.pretraining.corpus.stored import Placed
from hsijax.pretraining.history import Log
from hsijax.pretraining.objectives import Objective
from hsijax.pretraining.programs import Programs, Stack
from hsijax.pretraining.run_folder import Checkpoint
from hsijax.pretraining.saver import Saver
from hsijax.pretraining.settings import Settings
from hsijax.shapes import Variables
from hsijax.training import TrainState

_LEAST_RANK = 4  # or a quarter of the features, if that is less


class Trainer:
    def __init__(
        self,
        corpus: Corpus,
        settings: Settings,
        objectives: list[Objective],
        seed: int,
        replicas: Replicas,
    ) -> None:
        self.corpus, self.settings, self.seed, self.replicas = corpus, settings, seed, replicas
        self.stack = Stack(objectives, settings, replicas, corpus.shape[2])
        self.epoch = settings.validate_every or -(-corpus.counts["train"] // settings.batch_size)
        self._augment = self.replicas.map(_augmented)

    def run(self, at: Checkpoint, saver: Saver) -> Checkpoint:
        """Go on to the end, and hand checkpoints to ``saver`` on the way."""
        while len(at.finished) < len(self.stack.stages):
            label = f"Stage {len(at.finished) + 1} of {len(self.stack.stages)}"
            with progress.task(label, self.settings.steps) as advance:
                advance(at.step)
                try:
                    at = self._stage(at, saver, advance)
                except (jax.errors.JaxRuntimeError, ValueError) as error:
                    if not out_of_memory(error):
                        raise
                    needed = max(self.stack.cost(len(at.finished)).memory, bytes_refused(error))
                    raise self._refusal(needed) from error
            saver.end_stage(at, last=len(at.finished) == len(self.stack.stages))
        return at

    def _stage(self, at: Checkpoint, saver: Saver, advance: Callable[[int], None]) -> Checkpoint:
        settings, first, number = self.settings, self.replicas.first, len(at.finished) + 1
        programs, cost = self.stack.stages[number - 1], self.stack.cost(number - 1)
        if not cost.fits(capacity()):
            raise self._refusal(cost.memory)
        # This also waits for all hosts, as a collective would not for one that still compiles.
        corpus = self._nearest(min(hosts.gathered(capacity())) - cost.memory)
        state, feed = self.replicas.copies(self._state(at)), self._feeder(at.finished)
        rate, chip = first(state.rate), chip_of(jax.local_devices()[0].device_kind)
        fastest = self.stack.flops(number - 1) / chip.peak if chip else np.nan
        log = Log(at.history, settings.batch_size, fastest)
        with self._batches(corpus, "train", seed=number, start=at.step) as batches:
            for step in range(at.step + 1, settings.steps + 1):
                x = log.waiting(batches)
                if settings.augment:
                    x = self._augment(state.key, x)
                state, loss = programs.step(state, feed(x))
                log.add(number, step, rate, partial(first, loss))
                advance(1)
                reviewed = step % self.epoch == 0 or step == settings.steps
                due = saver.due(step)
                if reviewed or due:
                    log.read()
                if reviewed:
                    score, covariance = self._validate(corpus, programs, state.variables, feed)
                    state = programs.review(state, np.full(self.replicas.count, score, "f4"))
                    rate = first(state.rate)
                    log.validated(score, effective_rank(covariance))
                    if step == settings.steps or not first(programs.loop.running(state)):
                        break
                if due:
                    saver.save(at.finished, step, jax.tree.leaves(state), log.rows)
        rank = log.best_rank(number)
        progress.say(
            f"stage {number}: {step} steps, best validation loss {first(state.best_score):.4g}, "
            f"effective rank {rank:.1f} of {len(covariance)}, {log.summary()}"
        )
        if rank < min(_LEAST_RANK, len(covariance) / 4):
            warn(
                f"The features of stage {number} have collapsed: their effective rank is "
                f"{rank:.1f} of {len(covariance)}, so untrained weights may serve better. Raise "
                "decorrelation and whitening with `settings`, use input=mnf, or add cubes of "
                "other scenes."
            )
        return Checkpoint([*at.finished, first(state.best)], 0, None, np.array(log.rows))

    def _nearest(self, spare: int) -> Corpus:
        """The corpus, on the devices if it takes no more than half of their ``spare`` bytes."""
        own = self.corpus
        if isinstance(own, MemoryCorpus) and accelerated() and 2 * own.pixels.nbytes <= spare:
            return own.on_devices(self.replicas)
        return own

    def _refusal(self, needed: int) -> Exception:
        return self.stack.refusal(needed, capacity(), f"these devices ({described()})")

    def _state(self, at: Checkpoint) -> TrainState:
        programs = self.stack.stages[len(at.finished)]
        key = jax.random.fold_in(jax.random.PRNGKey(np.uint32(self.seed)), len(at.finished))
        start, run = jax.random.split(key)
        sample = partial(self.corpus.batches, "train", self.settings.batch_size, seed=self.seed)
        state = programs.loop.init(run, programs.objective.start(start, self.corpus.shape, sample))
        if at.state is not None:
            state = jax.tree.unflatten(jax.tree.structure(state), at.state)
        return state

    def _feeder(self, finished: list[Variables]) -> Callable[[Placed], Placed]:
        """From patches to a stage's input, through the stages before it."""
        frozen = [
            partial(programs.advance, self.replicas.copies(variables))
            for programs, variables in zip(self.stack.stages, finished, strict=False)
        ]

        def feed(x: Placed) -> Placed:
            for stage in frozen:
                x = stage(x)
            return x

        return feed

    def _validate(
        self,
        corpus: Corpus,
        programs: Programs,
        variables: Variables,
        feed: Callable[[Placed], Placed],
    ) -> tuple[float, np.ndarray]:
        """The loss and the features' covariance, as means over batches."""
        split = "validation" if corpus.counts["validation"] else "train"
        patches = min(corpus.counts[split], self.settings.validation_patches)
        scores = []
        with self._batches(corpus, split) as batches:
            for batch in islice(batches, -(-patches // self.settings.batch_size)):
                scores.append(programs.score(variables, feed(batch)))
                jax.block_until_ready(scores[-2:-1])  # or batches would pile up on the devices
        losses, covariances = zip(*self.replicas.first(scores), strict=True)
        return float(np.mean(losses)), np.mean(covariances, axis=0)

    def _batches(
        self, corpus: Corpus, split: str, *, seed: int = 0, start: int = 0
    ) -> AbstractContextManager[Iterator[Placed]]:
        seed, size = (self.seed * 64 + seed) % 2**32, self.settings.batch_size
        host, count, place = jax.process_index(), jax.process_count(), self.replicas.split
        return corpus.batches(
            split, size, seed=seed, start=start, host=host, hosts=count, place=place
        )


def effective_rank(covariance: np.ndarray) -> float:
    """How many directions the features really use. A loss can fall while they dwindle.

    The exponential of the entropy of the variance's shares: ``k`` for ``k`` equal directions.
    """
    if not np.isfinite(covariance).all():
        return np.nan
    variances = np.maximum(np.linalg.eigvalsh(covariance.astype(float)), 0)
    return float(np.exp(entr(variances / variances.sum()).sum())) if variances.any() else 0.0


def _augmented(key: Array, x: Array) -> Array:
    """One of the square's eight symmetries. All replicas hold the same key, and so agree."""
    down, across, turn = jax.random.bernoulli(jax.random.fold_in(key, 2), shape=(3,))
    x = jnp.where(down, x[:, ::-1], x)
    x = jnp.where(across, x[:, :, ::-1], x)
    return jnp.where(turn, x.swapaxes(1, 2), x)
