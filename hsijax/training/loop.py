"""The training loop. A model brings a loss; the loop brings the optimiser and when to stop.

Every method is pure, and all of a run's state is arrays. Under ``vmap`` each trial therefore has
its own rate and its own last epoch, and one that diverges leaves the others alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import Bool, Int

#: Flax's collections: "params", which are trained, and any others, such as batch statistics.
Variables = dict[str, Any]
#: ``(key, variables, batch)`` to the loss and the collections that it updated.
Loss = Callable[[Array, Variables, Any], tuple[Array, Variables]]


class TrainState(NamedTuple):
    variables: Variables
    optimizer: Any
    key: Array
    rate: Array
    epoch: Array
    best: Variables
    best_score: Array
    stale: Array  # epochs since the best score
    diverged: Array


@dataclass(frozen=True, kw_only=True)
class Loop:
    """Nadam, with a rate that drops on a plateau, and early stopping.

    The rate is multiplied by ``drop`` after every ``plateau`` epochs without a better score.
    Training ends after ``patience`` such epochs, after ``epochs`` in all, or when the loss is not
    finite. ``weight_decay`` adds ``weight_decay / 2 * |W|^2`` to the loss, for kernels only.
    ``schedule`` gives a further factor on the rate from the number of steps taken. Losses and
    gradients are averaged over the mapped axis ``axis_name``.
    """

    loss: Loss
    learning_rate: float | Array = 2e-3
    weight_decay: float | Array = 0.0
    epochs: int | Array = 500
    plateau: int | Array = 25
    patience: int | Array = 50
    drop: float = 0.1
    schedule: Callable[[Array], Array] | None = None
    nesterov: bool = True  # if not, it is Adam
    axis_name: str | None = None

    def init(self, key: Array, variables: Variables) -> TrainState:
        return TrainState(
            variables=variables,
            optimizer=self._optimizer.init(variables["params"]),
            key=key,
            rate=jnp.float32(self.learning_rate),
            epoch=jnp.int32(0),
            best=variables,
            best_score=jnp.float32(jnp.inf),
            stale=jnp.int32(0),
            diverged=jnp.bool_(False),
        )

    def steps(
        self, state: TrainState, batches: Any, count: Array | None = None
    ) -> tuple[TrainState, Array]:
        """One step for each entry along the first axis of ``batches``, or for the first ``count``.

        Also returns the losses.
        """

        def step(carry: tuple[Variables, Any], inputs: Any) -> tuple[tuple[Variables, Any], Array]:
            (variables, optimizer), (key, batch) = carry, inputs
            params = variables["params"]
            (loss, updated), gradient = jax.value_and_grad(
                lambda params: self.loss(key, {**variables, "params": params}, batch), has_aux=True
            )(params)
            if self.axis_name:
                loss, gradient = lax.pmean((loss, gradient), self.axis_name)
            direction, optimizer = self._optimizer.update(gradient, optimizer, params)
            params = jax.tree.map(lambda p, d: p - state.rate * d, params, direction)
            return ({**variables, **updated, "params": params}, optimizer), loss

        keys = jax.random.split(state.key, len(jax.tree.leaves(batches)[0]) + 1)
        start, inputs = (state.variables, state.optimizer), (keys[1:], batches)

        def counted(index: Array, so_far: Any) -> Any:
            carry, loss = step(so_far[0], jax.tree.map(lambda x: x[index], inputs))
            return carry, so_far[1].at[index].set(loss)

        (variables, optimizer), losses = (
            lax.scan(step, start, inputs)
            if count is None
            else lax.fori_loop(0, count, counted, (start, jnp.zeros(len(keys) - 1)))
        )
        diverged = state.diverged | ~jnp.isfinite(losses).all()
        state = state._replace(variables=variables, optimizer=optimizer, key=keys[0])
        return state._replace(diverged=diverged), losses

    def review(self, state: TrainState, score: Array) -> TrainState:
        """End an epoch with its validation score. Lower is better."""
        diverged = state.diverged | ~jnp.isfinite(score)
        better = (score < state.best_score) & ~diverged
        stale = jnp.where(better, 0, state.stale + 1)
        on_plateau = (stale > 0) & (stale % self.plateau == 0)
        return state._replace(
            rate=jnp.where(on_plateau, state.rate * self.drop, state.rate),
            epoch=state.epoch + 1,
            best=jax.tree.map(lambda a, b: jnp.where(better, a, b), state.variables, state.best),
            best_score=jnp.where(better, score, state.best_score),
            stale=stale,
            diverged=diverged,
        )

    def running(self, state: TrainState) -> Bool[Array, ""]:
        return (state.epoch < self.epochs) & (state.stale < self.patience) & ~state.diverged

    def run(
        self,
        key: Array,
        variables: Variables,
        draw: Callable[[Array], Any],
        validate: Callable[[Variables], Array] | None = None,
        steps: Array | None = None,
    ) -> TrainState:
        """Train to the end, all on the device.

        ``draw(key)`` gives an epoch's batches, of which the first ``steps`` are used. Without
        ``validate`` every epoch runs, and the last counts as the best.
        """

        def epoch(state: TrainState) -> TrainState:
            key, shuffle = jax.random.split(state.key)
            state, _ = self.steps(state._replace(key=key), draw(shuffle), steps)
            score = validate(state.variables) if validate else -state.epoch.astype(jnp.float32)
            return self.review(state, score)

        return lax.while_loop(self.running, epoch, self.init(key, variables))

    @staticmethod
    def result(state: TrainState) -> Variables:
        """The best variables, or NaN if the run diverged, which nothing downstream can miss."""
        return jax.tree.map(lambda x: jnp.where(state.diverged, jnp.nan, x), state.best)

    @property
    def _optimizer(self) -> optax.GradientTransformation:
        def kernels(params: Any) -> Any:
            return jax.tree.map(lambda p: p.ndim > 1, params)

        return optax.chain(
            optax.add_decayed_weights(self.weight_decay, mask=kernels),
            optax.scale_by_adam(nesterov=self.nesterov),
            *([optax.scale_by_schedule(self.schedule)] if self.schedule else []),
        )


def cosine(steps: int | Array) -> Callable[[Array], Array]:
    """A schedule that falls from 1 to 0 over ``steps``."""
    return lambda step: (1 + jnp.cos(jnp.pi * jnp.minimum(step / jnp.maximum(steps, 1), 1))) / 2


def train_for(
    key: Array, loss: Loss, variables: Variables, batches: Any, **rates: Any
) -> Variables:
    """A step for each entry along the first axis of ``batches``, while the rate falls to zero."""
    steps = len(jax.tree.leaves(batches)[0])
    if not steps:
        return variables
    loop = Loop(loss=loss, schedule=cosine(steps), **rates)
    end, _ = loop.steps(loop.init(key, variables), batches)
    return loop.result(end._replace(best=end.variables))


def valid_pixels(valid: Bool[Array, "..."]) -> Callable[[Array, tuple[int, ...]], Array]:
    """A function that draws flat indices of valid pixels, from a key and a shape."""
    first = jnp.flatnonzero(valid, size=valid.size)
    return lambda key, shape: first[jax.random.randint(key, shape, 0, valid.sum())]


def shuffled_batches(
    key: Array, present: Bool[Array, " n"], batch_size: int
) -> Int[Array, "steps batch"]:
    """An epoch of indices. Real examples repeat to fill the batches, so padding is never drawn."""
    size = len(present)
    batch_size = min(batch_size, size)
    steps = -(-size // batch_size)
    order = jnp.argsort(jnp.where(present, jax.random.uniform(key, (size,)), 2))
    return order[jnp.arange(steps * batch_size) % present.sum()].reshape(steps, batch_size)
