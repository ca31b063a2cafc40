"""The training loop. A model brings a loss; the loop brings the optimiser and when to stop.

Every method is pure, and all of a run's state is arrays. Under ``vmap`` each trial therefore has
its own rate and its own last epoch, and one that diverges leaves the others alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import Bool, Int, PyTree

from hsijax.errors import InputError, warn
from hsijax.shapes import Loss, Scalar, Variables

#: ``(key, variables, batch)`` to the loss and the collections that it updated.
LossFunction = Callable[[Array, Variables, PyTree], Loss]


class TrainState(NamedTuple):
    """All that a ``Loop`` carries from one step to the next."""

    variables: Variables  #: the newest
    optimizer: optax.OptState  #: the optimiser's own state
    key: Array  #: for the steps to come
    rate: Array  #: the built-in optimiser's rate, after any plateaus
    epoch: Array  #: how many have ended
    best: Variables  #: those of the best score
    best_score: Array  #: the lowest so far
    stale: Array  #: epochs since then
    diverged: Array  #: a loss or score was not finite


@dataclass(frozen=True, kw_only=True)
class Loop:
    """Steps of any optax optimiser, in epochs, with early stopping.

    Training ends after ``patience`` epochs without a better score, after ``epochs`` in all, or
    when the loss is not finite. Without ``optimizer`` it uses Nadam, whose rate drops on a plateau.
    """

    loss: LossFunction  #: from a key, variables and a batch to the loss and updated collections
    #: Used as it is, rate and sign included. It gets ``value``, ``grad`` and ``value_fn`` too.
    optimizer: optax.GradientTransformation | None = None
    epochs: int | Array = 500  #: the most passes over the data
    patience: int | Array = 50  #: epochs without a better score, after which training ends
    axis_name: str | None = None  #: a mapped axis, over which losses and gradients are averaged

    learning_rate: Scalar = 2e-3  #: the first rate. From here on, all set the built-in optimiser
    weight_decay: Scalar = 0.0  #: adds ``weight_decay / 2 * |W|^2`` to the loss, for kernels only
    plateau: int | Array = 25  #: epochs without a better score, after which the rate drops
    drop: Scalar = 0.1  #: the factor on the rate at each plateau
    schedule: Callable[[Array], Array] | None = None  #: a further factor, from the steps taken
    nesterov: bool = True  #: use Nadam, or else Adam

    def __post_init__(self) -> None:
        if self.optimizer and not hasattr(self.optimizer, "update"):
            raise InputError("Loop: optimizer must be built first, as in optax.adam(1e-3).")
        own = ("learning_rate", "weight_decay", "plateau", "drop", "schedule", "nesterov")
        unused = [k for k in own if getattr(self, k) is not getattr(Loop, k)]
        if self.optimizer and unused:
            raise InputError(
                f"Loop: an optimizer is used as it is, so {', '.join(unused)} would have no "
                "effect. Build that into the optimizer, or give no optimizer."
            )

    def fit(
        self,
        key: Array,
        variables: Variables,
        data: PyTree,
        *,
        batch_size: int = 32,
        validate: Callable[[Variables], Array] | None = None,
        present: Array | None = None,
    ) -> Variables:
        """Train on shuffled batches of arrays, and give the ``result``.

        Args:
            data: An array or a tuple of them, with an example a row. Batches have the same form.
            batch_size: A network with batch norm needs several examples in a step.
            validate: Scores the variables after each epoch. Lower is better.
            present: A mask of the examples to use. Under ``vmap``, each trial may have its own.
        """
        data, shapes = jax.tree.map(jnp.asarray, data), jax.tree.leaves((data, present))
        if len({x.shape[:1] for x in shapes}) > 1:
            given = " and ".join(str(x.shape) for x in shapes)
            raise InputError(f"data and its mask must have the shape (n, ...), but have {given}.")
        if batch_size < 1:
            raise InputError(f"batch_size must be at least 1, not {batch_size}.")

        def loss(key: Array, variables: Variables, index: Array) -> Loss:
            return self.loss(key, variables, jax.tree.map(lambda x: x[index], data))

        size = min(batch_size, count := len(shapes[0]))
        used = jnp.ones(count, bool) if present is None else jnp.asarray(present)
        steps = None if present is None else -(-used.sum() // size)
        draw = partial(shuffled_batches, present=used, batch_size=size)
        end = replace(self, loss=loss).run(key, variables, draw, validate, steps)
        if not isinstance(end.diverged, jax.core.Tracer) and end.diverged:
            warn(
                "Training gave NaN, so all variables are NaN. Count classes from 0, remove NaN "
                "from the data, or lower the learning rate."
            )
        return self.result(end)

    def init(self, key: Array, variables: Variables) -> TrainState:
        """The state before the first step."""
        if "params" not in variables:
            raise InputError('Loop: variables must be whole, as in {"params": params}.')
        return TrainState(
            variables=variables,
            optimizer=self._optimizer(self.learning_rate).init(variables["params"]),
            key=key,
            rate=jnp.float32(self.learning_rate),
            epoch=jnp.int32(0),
            best=variables,
            best_score=jnp.array(jnp.inf, float),
            stale=jnp.int32(0),
            diverged=jnp.bool_(False),
        )

    def steps(
        self, state: TrainState, batches: PyTree, count: Array | None = None
    ) -> tuple[TrainState, Array]:
        """One step for each entry along the first axis of ``batches``, or for the first ``count``.

        Also returns the losses.
        """

        def step(
            carry: tuple[Variables, PyTree], inputs: PyTree
        ) -> tuple[tuple[Variables, PyTree], Array]:
            (variables, moments), (key, batch) = carry, inputs

            def loss(params: PyTree) -> Loss:
                found = self.loss(key, {**variables, "params": params}, batch)
                if not isinstance(found, tuple | list):
                    raise InputError("Loop: loss must return a pair, such as `value, {}`.")
                return found

            def averaged(values: PyTree) -> PyTree:
                return lax.pmean(values, self.axis_name) if self.axis_name else values

            params = variables["params"]
            (value, updated), grad = jax.value_and_grad(loss, has_aux=True)(params)
            value, grad = averaged((value, grad))
            extras = {"value": value, "grad": grad, "value_fn": lambda p: averaged(loss(p)[0])}
            updates, moments = self._optimizer(state.rate).update(grad, moments, params, **extras)
            new = {**variables, **updated, "params": optax.apply_updates(params, updates)}
            # A 64-bit batch or rate must not change the types of what the loop carries.
            return jax.tree.map(lambda a, b: jnp.asarray(a, b.dtype), (new, moments), carry), value

        keys = jax.random.split(state.key, len(jax.tree.leaves(batches)[0]) + 1)
        start, inputs = (state.variables, state.optimizer), (keys[1:], batches)

        def counted(index: Array, so_far: PyTree) -> PyTree:
            carry, loss = step(so_far[0], jax.tree.map(lambda x: x[index], inputs))
            return carry, so_far[1].at[index].set(loss.astype(float))

        if count is None:
            (variables, optimizer), losses = lax.scan(step, start, inputs)
        else:
            first = start, jnp.zeros(len(keys) - 1)
            (variables, optimizer), losses = lax.fori_loop(0, count, counted, first)
        diverged = state.diverged | ~jnp.isfinite(losses).all()
        state = state._replace(variables=variables, optimizer=optimizer, key=keys[0])
        return state._replace(diverged=diverged), losses

    def review(self, state: TrainState, score: Array) -> TrainState:
        """End an epoch with its validation score. Lower is better."""
        score, rate = jnp.asarray(score, state.best_score.dtype), state.rate
        diverged = state.diverged | ~jnp.isfinite(score)
        better = (score < state.best_score) & ~diverged
        stale = jnp.where(better, 0, state.stale + 1)
        if not self.optimizer:
            on_plateau = ~better & (stale % self.plateau == 0)
            rate = jnp.where(on_plateau, rate * self.drop, rate).astype(rate.dtype)
        return state._replace(
            rate=rate,
            epoch=state.epoch + 1,
            best=jax.tree.map(lambda a, b: jnp.where(better, a, b), state.variables, state.best),
            best_score=jnp.where(better, score, state.best_score),
            stale=stale,
            diverged=diverged,
        )

    def running(self, state: TrainState) -> Bool[Array, ""]:
        """Whether another epoch is due."""
        return (state.epoch < self.epochs) & (state.stale < self.patience) & ~state.diverged

    def run(
        self,
        key: Array,
        variables: Variables,
        draw: Callable[[Array], PyTree],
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

    def _optimizer(self, rate: Scalar) -> optax.GradientTransformationExtraArgs:
        if self.optimizer:
            return optax.with_extra_args_support(self.optimizer)

        def kernels(params: PyTree) -> PyTree:
            return jax.tree.map(lambda p: p.ndim > 1, params)

        return optax.chain(
            optax.add_decayed_weights(self.weight_decay, mask=kernels),
            optax.scale_by_adam(nesterov=self.nesterov),
            *([optax.scale_by_schedule(self.schedule)] if self.schedule else []),
            optax.scale_by_learning_rate(rate),
        )


def cosine(steps: int | Array) -> Callable[[Array], Array]:
    """A schedule that falls from 1 to 0 over ``steps``, which may be traced."""
    return lambda step: optax.cosine_decay_schedule(1.0, 1)(step / jnp.maximum(steps, 1))


def train_for(
    key: Array, loss: LossFunction, variables: Variables, batches: PyTree, **rates: Any
) -> Variables:
    """A step for each entry along the first axis of ``batches``, while the rate falls to zero.

    ``rates`` are settings of ``Loop``. An ``optimizer`` among them keeps its own rate.
    """
    steps = len(jax.tree.leaves(batches)[0])
    if not steps:
        return variables
    loop = Loop(loss=loss, schedule=None if rates.get("optimizer") else cosine(steps), **rates)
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
