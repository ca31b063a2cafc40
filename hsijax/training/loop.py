"""The training loop. A model brings a loss; the loop brings the optimiser and when to stop.

All of a run's state is arrays. Under ``vmap`` each trial therefore has its own rate and its own
last epoch, and one that diverges leaves the others alone.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Bool, PyTree

from hsijax.errors import InputError, warn
from hsijax.shapes import Model, Scalar
from hsijax.training.batches import is_stream
from hsijax.training.epochs import Validate, on_arrays, on_device, on_stream
from hsijax.training.gradients import Figures, LossFunction, averaged
from hsijax.training.steps import TrainState, optimizer_of, take_step, take_steps
from hsijax.training.variables import filled, floats_of, model_of, variables_of


@dataclass(frozen=True, kw_only=True)
class Loop:
    """Steps of any optax optimiser, in epochs, with early stopping.

    Training ends after ``patience`` epochs without a better score, after ``epochs`` in all, or
    when the loss is not finite. Without ``optimizer`` it uses Nadam, whose rate drops on a plateau.

    The variables are Flax's collections, of which the floats under ``"params"`` are trained. An NNX
    module may take their place: the loss then gets a module, and the result is a new one.
    """

    #: From a key, variables and a batch to the loss, which a dict may follow. Its entries are
    #: updated collections if the variables have their names, and otherwise metrics.
    loss: LossFunction
    #: Used as it is, rate and sign included. It gets ``value``, ``grad`` and ``value_fn`` too.
    optimizer: optax.GradientTransformation | None = None
    epochs: int | Array = 500  #: the most passes over the data
    patience: int | Array = 50  #: epochs without a better score, after which training ends
    #: An axis of ``pmap``, ``shard_map`` or ``vmap`` along which the batches differ. Gradients,
    #: metrics, scores and updated collections are averaged over it.
    axis_name: str | None = None
    #: A batch passes through the loss in so many equal parts, whose gradients are averaged. An
    #: iterator's batch that they do not divide has fewer.
    accumulate: int = 1

    learning_rate: Scalar = 2e-3  #: the first rate. From here on, all set the built-in optimiser
    weight_decay: Scalar = 0.0  #: adds ``weight_decay / 2 * |W|^2`` to the loss, for kernels only
    plateau: int | Array = 25  #: epochs without a better score, after which the rate drops
    drop: Scalar = 0.1  #: the factor on the rate at each plateau
    schedule: Callable[[Array], Array] | None = None  #: a further factor, from the steps taken
    nesterov: bool = True  #: use Nadam, or else Adam

    def __post_init__(self) -> None:
        if self.optimizer and not hasattr(self.optimizer, "update"):
            raise InputError("Loop: optimizer must be built first, as in optax.adam(1e-3).")
        if self.accumulate < 1:
            raise InputError(f"Loop: accumulate must be at least 1, not {self.accumulate}.")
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
        variables: Model,
        data: PyTree | Iterable[PyTree],
        *,
        batch_size: int = 32,
        validate: Validate | None = None,
        present: Array | None = None,
        epoch_steps: int | None = None,
        history: bool = False,
    ) -> Any:
        """Train to the end, and give the ``result``.

        Args:
            data: An array, or a tuple or dict of them, with an example a row. Shuffled batches have
                the same form. Or an iterator or a loader that yields batches, which runs outside
                ``jit``. Training ends when an iterator does.
            batch_size: For arrays. A network with batch norm needs several examples in a step.
            validate: Scores the variables after each epoch. Lower is better.
            present: For arrays, a mask of the examples to use. Under ``vmap`` it may differ.
            epoch_steps: For an iterator or a loader, the batches in an epoch. By default all.
            history: Also give a dict, with the ``"loss"`` and each metric at every step, and any
                ``"validation"`` score at every epoch. Inside ``jit`` or ``vmap`` its arrays have
                room for all ``epochs``, and hold NaN for the steps that were not taken.
        """
        if (present if is_stream(data) else epoch_steps) is not None:
            raise InputError("Loop: present is only for arrays, and epoch_steps for iterators.")
        start = self.init(key, variables)
        if is_stream(data):
            end, figures = on_stream(self, start, data, validate, epoch_steps=epoch_steps)
        else:
            end, figures = on_arrays(
                self,
                start,
                data,
                validate,
                batch_size=batch_size,
                present=present,
                recorded=history,
            )
        if not isinstance(end.diverged, jax.core.Tracer) and end.diverged:
            warn(
                "Training gave NaN, so all weights are NaN. Count classes from 0, remove NaN "
                "from the data, or lower the learning rate."
            )
        return (self.result(end), figures) if history else self.result(end)

    def init(self, key: Array, variables: Model) -> TrainState:
        """The state before the first step."""
        variables = variables_of(variables)
        return TrainState(
            variables=variables,
            optimizer=optimizer_of(self, self.learning_rate).init(floats_of(variables["params"])),
            key=key,
            rate=jnp.float32(self.learning_rate),
            epoch=jnp.int32(0),
            best=variables,
            best_score=jnp.array(jnp.inf, float),
            stale=jnp.int32(0),
            diverged=jnp.bool_(False),
        )

    def step(self, state: TrainState, batch: PyTree) -> tuple[TrainState, Figures]:
        """One step. Also returns the ``"loss"`` and the metrics, by name."""
        key, own = jax.random.split(state.key)
        return take_step(self, state._replace(key=key), own, batch)

    def steps(
        self, state: TrainState, batches: PyTree, count: Array | None = None
    ) -> tuple[TrainState, Array]:
        """One step for each entry along the first axis of ``batches``, or for the first ``count``.

        Also returns the losses.
        """
        state, figures = take_steps(self, state, batches, count, ["loss"])
        return state, figures["loss"]

    def review(self, state: TrainState, score: Array) -> TrainState:
        """End an epoch with its validation score. Lower is better."""
        score = averaged(jnp.asarray(score, state.best_score.dtype), self.axis_name)
        rate = state.rate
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
        variables: Model,
        draw: Callable[[Array], PyTree],
        validate: Validate | None = None,
        steps: Array | None = None,
    ) -> TrainState:
        """Train to the end, all on the device.

        ``draw(key)`` gives an epoch's batches, of which the first ``steps`` are used. Without
        ``validate`` every epoch runs, and the last counts as the best.
        """
        return on_device(self, self.init(key, variables), draw, validate, steps, {})[0]

    @staticmethod
    def result(state: TrainState) -> Model:
        """The best variables. After a divergence their floats are NaN, which cannot be missed."""
        floats = jax.tree.map(partial(jnp.where, state.diverged, jnp.nan), floats_of(state.best))
        return model_of(filled(floats, state.best))


def cosine(steps: int | Array) -> Callable[[Array], Array]:
    """A schedule that falls from 1 to 0 over ``steps``, which may be traced."""
    return lambda step: optax.cosine_decay_schedule(1.0, 1)(step / jnp.maximum(steps, 1))


def train_for(
    key: Array, loss: LossFunction, variables: Model, batches: PyTree, **rates: Any
) -> Model:
    """A step for each entry along the first axis of ``batches``, while the rate falls to zero.

    ``rates`` are settings of ``Loop``. An ``optimizer`` among them keeps its own rate.
    """
    steps = len(jax.tree.leaves(batches)[0])
    if not steps:
        return variables
    loop = Loop(loss=loss, schedule=None if rates.get("optimizer") else cosine(steps), **rates)
    end, _ = loop.steps(loop.init(key, variables), batches)
    return loop.result(end._replace(best=end.variables))
