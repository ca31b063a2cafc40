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
from hsijax.pretraining.corpus.batches import Batch
from hsijax.pretraining.corpus.memory import Corpus, MemoryCorpus
from hsijax.pretraining.history import COLUMNS, Log
from hsijax.pretraining.programs import Programs, Stack
from hsijax.pretraining.run_folder import Checkpoint
from hsijax.pretraining.saver import Saver
from hsijax.pretraining.settings import Settings
from hsijax.shapes import Variables
from hsijax.training import TrainState
from hsijax.training.variables import from_data, plain

_LEAST_RANK = 4  # or a quarter of the features, if that is less
_REPEATED, _ROUNDING = 5, 0.01  # steps, and the share by which other hardware may move their losses


class Trainer:
    def __init__(
        self, corpus: Corpus, settings: Settings, stack: Stack, seed: int, replicas: Replicas
    ) -> None:
        self.corpus, self.settings, self.seed, self.replicas = corpus, settings, seed, replicas
        self.stack = stack
        self.epoch = settings.validate_every or -(-corpus.counts["train"] // settings.batch_size)
        self._augment = self.replicas.program(_augmented, gives_batch=True)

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

    def start(self, stage: int) -> TrainState:
        """Before the first step of the stage, which counts from 0."""
        programs = self.stack.stages[stage]
        key = jax.random.fold_in(jax.random.PRNGKey(np.uint32(self.seed)), stage)
        start, run = jax.random.split(key)
        sample = partial(self.corpus.batches, "train", self.settings.batch_size, seed=self.seed)
        patches = self.stack.inputs[stage].patches
        return programs.loop.init(run, programs.objective.start(start, patches, sample))

    def repeats(self, history: np.ndarray) -> bool:
        """Whether the run's first steps, taken again, give the losses that they gave."""
        known = history[history[:, 0] == 1][:_REPEATED, COLUMNS.index("loss")]
        state, losses = self.replicas.copies(self.start(0)), []
        with self._batches(self.corpus, "train", self.settings.batch_size, 1) as batches:
            for batch in islice(batches, len(known)):
                state, figures = self.stack.stages[0].step(state, self._turned(state, batch))
                losses.append(self.replicas.first(figures["loss"]))
        return np.allclose(losses, known, rtol=_ROUNDING)

    def _turned(self, state: TrainState, batch: Batch) -> Batch:
        return self._augment(state.key, batch) if self.settings.augment else batch

    def _stage(self, at: Checkpoint, saver: Saver, advance: Callable[[int], None]) -> Checkpoint:
        settings, first, number = self.settings, self.replicas.first, len(at.finished) + 1
        programs, cost = self.stack.stages[number - 1], self.stack.cost(number - 1)
        if not cost.fits(capacity()):
            raise self._refusal(cost.memory)
        # This also waits for all hosts, as a collective would not for one that still compiles.
        corpus = self._nearest(min(hosts.gathered(capacity())) - cost.memory)
        state, feed = self.start(number - 1), self._feeder(at.finished)
        state = self.replicas.copies(state if at.state is None else from_data(at.state, state))
        chip = chip_of(jax.local_devices()[0].device_kind)
        fastest = self.stack.flops(number - 1) / chip.peak if chip else np.nan
        log = Log(at.history, saver.curves.columns, settings.batch_size, fastest)
        # More steps would go on from the end of the first stage that used up its own.
        extensible = not np.any(at.history[at.history[:, 0] < number, 1] == settings.steps)

        def reviewed(state: TrainState) -> tuple[TrainState, int]:
            """Also gives the number of features."""
            figures, covariance = self._validate(corpus, programs, state.variables, feed)
            log.validated(figures, effective_rank(covariance))
            return programs.review(state, np.float32(figures["loss"])), len(covariance)

        def standing(state: TrainState) -> tuple[float, bool]:
            rate = np.nan if programs.loop.optimizer else first(state.rate)
            return rate, bool(first(programs.loop.running(state)))

        step, (rate, running) = at.step, standing(state)
        with self._batches(corpus, "train", settings.batch_size, number, step) as batches:
            while running and step < settings.steps:
                step, batch = step + 1, log.waiting(batches)
                state, figures = programs.step(state, feed(self._turned(state, batch)))
                log.add(number, step, rate, partial(first, figures))
                advance(1)
                due = saver.due(step) if step < settings.steps else extensible
                if due or step % self.epoch == 0:
                    log.read()
                if step % self.epoch == 0:
                    state, width = reviewed(state)
                    rate, running = standing(state)
                if due and running:
                    saver.save(at.finished, step, state, log.rows)
        # The final validation follows the checkpoint, since a longer run has none at this step.
        if step % self.epoch or step == at.step:
            log.read()
            state, width = reviewed(state)
        kept = state.best if settings.patience else state.variables
        self._report(number, step, log, width)
        finished = jax.device_get(plain(self.replicas.snapshot(kept)))
        return Checkpoint([*at.finished, finished], 0, None, np.array(log.rows))

    def _report(self, number: int, steps: int, log: Log, width: int) -> None:
        best, programs = bool(self.settings.patience), self.stack.stages[number - 1]
        score, rank = log.kept(number, best=best)
        progress.say(
            f"stage {number}: {steps} steps, {'best ' * best}validation loss {score:.4g}, "
            f"effective rank {rank:.1f} of {width}{log.summary()}"
        )
        if rank < min(_LEAST_RANK, width / 4):
            warn(
                f"The features of stage {number} have collapsed: their effective rank is "
                f"{rank:.1f} of {width}, so untrained weights may serve better. "
                + programs.objective.against_collapse
            )

    def _nearest(self, spare: int) -> Corpus:
        """The corpus, on the devices if it takes no more than half of their ``spare`` bytes."""
        own = self.corpus
        if isinstance(own, MemoryCorpus) and accelerated() and 2 * own.pixels.nbytes <= spare:
            return own.on_devices(self.replicas)
        return own

    def _refusal(self, needed: int) -> Exception:
        return self.stack.refusal(needed, capacity(), f"these devices ({described()})")

    def _feeder(self, finished: list[Variables]) -> Callable[[Batch], Batch]:
        """From patches to a stage's input, through the stages before it."""
        frozen = [
            partial(programs.advance, self.replicas.copies(variables))
            for programs, variables in zip(self.stack.stages, finished, strict=False)
        ]

        def feed(batch: Batch) -> Batch:
            for stage in frozen:
                batch = stage(batch)
            return batch

        return feed

    def _validate(
        self,
        corpus: Corpus,
        programs: Programs,
        variables: Variables,
        feed: Callable[[Batch], Batch],
    ) -> tuple[dict[str, float], np.ndarray]:
        """The loss with its metrics, and the features' covariance, as means over batches."""
        split = "validation" if corpus.counts["validation"] else "train"
        patches = min(corpus.counts[split], self.settings.validation_patches)
        scores, size = [], self.settings.batch_size // self.settings.accumulate
        with self._batches(corpus, split, size) as batches:
            for batch in islice(batches, -(-patches // size)):
                scores.append(programs.score(variables, feed(batch)))
                jax.block_until_ready(scores[-2:-1])  # or batches would pile up on the devices
        return jax.tree.map(lambda *each: np.mean(each, axis=0), *self.replicas.first(scores))

    def _batches(
        self, corpus: Corpus, split: str, size: int, stage: int = 0, start: int = 0
    ) -> AbstractContextManager[Iterator[Batch]]:
        seed, place = (self.seed * 64 + stage) % 2**32, self.replicas.split
        host, count = jax.process_index(), jax.process_count()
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


def _augmented(key: Array, batch: Batch) -> Batch:
    """One of the square's eight symmetries, for the whole batch."""
    down, across, turn = jax.random.bernoulli(jax.random.fold_in(key, 2), shape=(3,))
    x = jnp.where(down, batch.patches[:, ::-1], batch.patches)
    x = jnp.where(across, x[:, :, ::-1], x)
    return batch._replace(patches=jnp.where(turn, x.swapaxes(1, 2), x))
