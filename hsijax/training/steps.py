"""The state of a training run, and the steps that move it."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jaxtyping import PyTree

from hsijax.shapes import Scalar, Variables
from hsijax.training.batches import length_of
from hsijax.training.gradients import Figures, gradient
from hsijax.training.manual_axes import settled
from hsijax.training.variables import filled, floats_of, in_types_of

if TYPE_CHECKING:
    from hsijax.training.loop import Loop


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


def take_step(
    loop: "Loop", state: TrainState, key: Array, batch: PyTree
) -> tuple[TrainState, Figures]:
    variables, params = state.variables, floats_of(state.variables["params"])

    def whole(params: PyTree) -> Variables:
        return variables | {"params": filled(params, variables["params"])}

    def value_fn(params: PyTree) -> Array:
        return gradient_at(whole(params), batch).figures["loss"]

    gradient_at = partial(gradient, loop.loss, key, parts=loop.accumulate, axis_name=loop.axis_name)
    grad, updated, shift, figures = gradient_at(variables, batch)
    extras = {"value": figures["loss"], "grad": grad, "value_fn": value_fn}
    updates, moments = optimizer_of(loop, state.rate).update(
        grad, state.optimizer, params, **extras
    )
    updates = updates if shift is None else jax.tree.map(jnp.add, updates, shift)
    return state._replace(
        variables=whole(optax.apply_updates(params, updates)) | updated,
        optimizer=in_types_of(state.optimizer, moments),
        diverged=state.diverged | ~jnp.isfinite(figures["loss"]),
    ), figures


def take_steps(
    loop: "Loop", state: TrainState, batches: PyTree, count: Array | None, names: Iterable[str]
) -> tuple[TrainState, Figures]:
    """With each step's figures of these names. They are zero after the first ``count`` steps."""
    length, batches = length_of(batches, "batches"), jax.tree.map(jnp.asarray, batches)
    keys = jax.random.split(state.key, length + 1)

    def step(index: Array | int, carry: PyTree) -> PyTree:
        key, batch = jax.tree.map(lambda x: x[index], (keys[1:], batches))
        after, figures = take_step(loop, state._replace(**carry[0]), key, batch)
        rows = {
            name: row.at[index].set(figures[name].astype(float)) for name, row in carry[1].items()
        }
        return {name: getattr(after, name) for name in carry[0]}, rows

    moved = {name: getattr(state, name) for name in ("variables", "optimizer", "diverged")}
    mark, start = settled(partial(step, 0), (moved, {name: jnp.zeros(length) for name in names}))
    turns = length if count is None else count  # `grad` can pass a loop of a constant length
    moved, figures = lax.fori_loop(0, turns, lambda index, carry: mark(step(index, carry)), start)
    return state._replace(key=keys[0], **moved), figures


def optimizer_of(loop: "Loop", rate: Scalar) -> optax.GradientTransformationExtraArgs:
    if loop.optimizer:
        return optax.with_extra_args_support(loop.optimizer)

    def kernels(params: PyTree) -> PyTree:
        return jax.tree.map(lambda p: p.ndim > 1, params)

    return optax.chain(
        optax.add_decayed_weights(loop.weight_decay, mask=kernels),
        optax.scale_by_adam(nesterov=loop.nesterov),
        *([optax.scale_by_schedule(loop.schedule)] if loop.schedule else []),
        optax.scale_by_learning_rate(rate),
    )
