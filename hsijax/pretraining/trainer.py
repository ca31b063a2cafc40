"""Train the stages in turn on a corpus, through the one training loop, on every device."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from hsijax import progress
from hsijax.datasets.corpus import Corpus
from hsijax.errors import DivergedError
from hsijax.parallel.replicas import AXIS, Replicas
from hsijax.pretraining.objectives import Objective
from hsijax.pretraining.run_folder import Checkpoint
from hsijax.pretraining.settings import Settings
from hsijax.shapes import Variables
from hsijax.training import Loop, TrainState


class Programs:
    """The compiled steps of one objective. Each runs on all replicas."""

    def __init__(self, objective: Objective, settings: Settings, replicas: Replicas) -> None:
        loss = partial(objective.loss, axis_name=AXIS)
        own = {name: getattr(settings, name) for name in ("learning_rate", "plateau", "patience")}
        loop = Loop(loss=partial(loss, train=True), epochs=2**31 - 1, axis_name=AXIS, **own)
        self.loop = loop

        def step(state: TrainState, x: Array) -> tuple[TrainState, Array]:
            state, losses = loop.steps(state, x[None].astype(jnp.float32))
            return state, losses[0]

        def score(variables: Variables, x: Array) -> Array:
            value, _ = loss(jax.random.key(0), variables, x.astype(jnp.float32), train=False)
            return lax.pmean(value, AXIS)

        self.step = replicas.map(step, donate=True)
        self.score, self.review = replicas.map(score), replicas.map(loop.review)
        self.advance = replicas.map(lambda v, x: objective.advance(v, x.astype(jnp.float32)))


class Trainer:
    def __init__(
        self,
        corpus: Corpus,
        settings: Settings,
        objectives: list[Objective],
        seed: int,
        replicas: Replicas,
    ) -> None:
        self.corpus, self.settings, self.objectives, self.seed = corpus, settings, objectives, seed
        self.replicas = replicas
        self.programs = {o: Programs(o, settings, self.replicas) for o in objectives}
        self.epoch = settings.validate_every or -(-corpus.counts["train"] // settings.batch_size)
        self._augment = self.replicas.map(_augmented)

    def run(self, at: Checkpoint, every: int) -> Iterator[Checkpoint]:
        """Yield a checkpoint after ``every`` steps of a stage, and at its end."""
        while len(at.finished) < len(self.objectives):
            label = f"Stage {len(at.finished) + 1} of {len(self.objectives)}"
            with progress.task(label, self.settings.steps) as advance:
                advance(at.step)
                at = yield from self._stage(at, every, advance)
            yield at

    def _stage(self, at: Checkpoint, every: int, advance: Callable[[int], None]) -> Any:
        settings, first, number = self.settings, self.replicas.first, len(at.finished) + 1
        programs = self.programs[self.objectives[number - 1]]
        state, feed = self._state(at, programs.loop), self._feeder(at.finished)
        history, losses, rate = list(at.history), [], first(state.rate)
        with self._batches("train", seed=number, start=at.step) as batches:
            for step in range(at.step + 1, settings.steps + 1):
                x = self.replicas.split(next(batches))
                if settings.augment:
                    x = self._augment(state.key, x)
                state, loss = programs.step(state, feed(x))
                losses.append(loss)
                history.append(np.array([number, step, np.nan, np.nan, rate]))
                advance(1)
                reviewed = step % self.epoch == 0 or step == settings.steps
                # Otherwise the newest step stays unread, so that the devices never wait.
                pending = 0 if reviewed or step % every == 0 else 1
                while len(losses) > pending:
                    row = history[-len(losses)]
                    row[2] = first(losses.pop(0))
                    _require_finite(row[2], row)
                if reviewed:
                    score = history[-1][3] = self._validate(programs, state.variables, feed)
                    _require_finite(score, history[-1])
                    state = programs.review(state, np.full(self.replicas.count, score, "f4"))
                    rate = first(state.rate)
                    if step == settings.steps or not first(programs.loop.running(state)):
                        break
                if step % every == 0:
                    kept = first(state)
                    for leaf in jax.tree.leaves((kept.variables, kept.optimizer)):
                        _require_finite(leaf, history[-1])
                    leaves = jax.tree.leaves(kept)
                    yield Checkpoint(at.finished, step, leaves, np.array(history))
        progress.say(
            f"stage {number}: {step} steps, best validation loss {first(state.best_score):.4g}"
        )
        return Checkpoint([*at.finished, first(state.best)], 0, None, np.array(history))

    def _state(self, at: Checkpoint, loop: Loop) -> TrainState:
        key = jax.random.fold_in(jax.random.PRNGKey(np.uint32(self.seed)), len(at.finished))
        start, run = jax.random.split(key)
        with self.corpus.batches("train", self.settings.batch_size, seed=self.seed) as whole:
            state = loop.init(run, self.objectives[len(at.finished)].start(start, whole))
        if at.state is not None:
            state = jax.tree.unflatten(jax.tree.structure(state), at.state)
        return self.replicas.copies(state)

    def _feeder(self, finished: list[Variables]) -> Callable[[Any], Any]:
        """From patches to a stage's input, through the stages before it."""
        frozen = [
            partial(self.programs[objective].advance, self.replicas.copies(variables))
            for objective, variables in zip(self.objectives, finished, strict=False)
        ]

        def feed(x: Any) -> Any:
            for stage in frozen:
                x = stage(x)
            return x

        return feed

    def _validate(self, programs: Programs, variables: Variables, feed: Any) -> float:
        split = "validation" if self.corpus.counts["validation"] else "train"
        patches = min(self.corpus.counts[split], self.settings.validation_patches)
        with self._batches(split) as batches:
            scores = [
                self.replicas.first(programs.score(variables, feed(self.replicas.split(batch))))
                for batch in islice(batches, -(-patches // self.settings.batch_size))
            ]
        return float(np.mean(scores))

    def _batches(
        self, split: str, *, seed: int = 0, start: int = 0
    ) -> AbstractContextManager[Iterator[np.ndarray]]:
        seed, size = (self.seed * 64 + seed) % 2**32, self.settings.batch_size
        share = {"host": jax.process_index(), "hosts": jax.process_count()}
        return self.corpus.batches(split, size, seed=seed, start=start, **share)


def _augmented(key: Array, x: Array) -> Array:
    """One of the square's eight symmetries. All replicas hold the same key, and so agree."""
    down, across, turn = jax.random.bernoulli(jax.random.fold_in(key, 2), shape=(3,))
    x = jnp.where(down, x[:, ::-1], x)
    x = jnp.where(across, x[:, :, ::-1], x)
    return jnp.where(turn, x.swapaxes(1, 2), x)


def _require_finite(value: Any, row: np.ndarray) -> None:
    if not np.isfinite(value).all():
        raise DivergedError(
            f"The loss is not finite (NaN) at stage {row[0]:.0f}, step {row[1]:.0f}. The last good "
            "checkpoint is kept. To start again, add --overwrite and a lower --set learning_rate=R."
        )
