"""A loop's epochs: on the device for arrays, and step by step for an iterator."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from hsijax.errors import InputError
from hsijax.parallel.programs import is_traced
from hsijax.shapes import Model
from hsijax.training.batches import epochs_of, length_of, shuffled_batches
from hsijax.training.gradients import Figures, averaged, evaluate
from hsijax.training.manual_axes import settled
from hsijax.training.steps import TrainState, take_steps
from hsijax.training.variables import model_of

if TYPE_CHECKING:
    from hsijax.training.loop import Loop

#: Scores the variables after an epoch. Lower is better.
Validate = Callable[[Model], Array]


def on_device(
    loop: "Loop",
    state: TrainState,
    draw: Callable[[Array], PyTree],
    validate: Validate | None,
    steps: Array | None,
    history: Figures,
) -> tuple[TrainState, Figures]:
    """As ``Loop.run``. Each epoch fills its row in the arrays of ``history``."""

    def epoch(carry: PyTree) -> PyTree:
        state, history = carry
        key, shuffle = jax.random.split(state.key)
        names = history.keys() - {"validation"}
        state, figures = take_steps(loop, state._replace(key=key), draw(shuffle), steps, names)
        figures["validation"] = score = _score(loop, state, validate)
        rows = {name: own.at[state.epoch].set(figures[name]) for name, own in history.items()}
        return loop.review(state, score), rows

    mark, start = settled(epoch, (state, history))
    return lax.while_loop(lambda own: loop.running(own[0]), lambda own: mark(epoch(own)), start)


def on_arrays(
    loop: "Loop",
    state: TrainState,
    data: PyTree,
    validate: Validate | None,
    *,
    batch_size: int,
    present: Array | None,
    recorded: bool,
) -> tuple[TrainState, Figures]:
    if callable(data) or (isinstance(data, list) and not all(hasattr(x, "shape") for x in data)):
        raise InputError(
            f"Loop: data is a {type(data).__name__}. Give arrays, or an iterator of batches such "
            "as iter(batches)."
        )
    count, data = length_of((data, present), "data and its mask"), jax.tree.map(jnp.asarray, data)
    if batch_size < 1:
        raise InputError(f"batch_size must be at least 1, not {batch_size}.")

    def loss(key: Array, model: Model, index: Array) -> Any:
        return loop.loss(key, model, jax.tree.map(lambda x: x[index], data))

    size = min(batch_size, count)
    used = jnp.ones(count, bool) if present is None else jnp.asarray(present)
    steps = None if present is None else -(-used.sum() // size)
    if steps is not None and loop.axis_name:  # every device must take part in every average
        steps = lax.pmax(steps, loop.axis_name)
    draw, history = partial(shuffled_batches, present=used, batch_size=size), {}
    if recorded:
        first = partial(evaluate, loss, state.key, state.variables, jnp.arange(size))
        shape = loop.epochs, -(-count // size)
        history = {name: jnp.full(shape, jnp.nan) for name in jax.eval_shape(first)[1]}
        history |= {"validation": jnp.full(loop.epochs, jnp.nan)} if validate else {}
    end, history = on_device(replace(loop, loss=loss), state, draw, validate, steps, history)
    return end, {name: _reached(rows, end.epoch, steps) for name, rows in history.items()}


def on_stream(
    loop: "Loop",
    state: TrainState,
    batches: Iterable[PyTree],
    validate: Validate | None,
    *,
    epoch_steps: int | None,
) -> tuple[TrainState, Figures]:
    if is_traced() or loop.axis_name:
        raise InputError(
            "Loop: an iterator cannot be read inside jit, vmap, pmap or shard_map. Give arrays, "
            "or transform Loop.step and call it for each batch."
        )

    @jax.jit
    def step(state: TrainState, batch: PyTree) -> tuple[TrainState, Figures]:
        """A loader's last batch may be short, and then has as many parts as divide it."""
        parts = loop.accumulate
        if parts > 1:
            parts = math.gcd(parts, length_of(batch, "A batch's arrays"))
        return replace(loop, accumulate=parts).step(state, batch)

    epochs = epochs_of(batches, epoch_steps)
    rows, scores = list[Figures](), list[Array]()
    while loop.running(state):
        before = len(rows)
        for batch in next(epochs):
            diverged, (state, figures) = state.diverged, step(state, batch)
            rows.append(figures)
            if diverged:  # read one step late, so that the device never waits
                break
        if len(rows) == before:
            break
        scores.append(_score(loop, state, validate))
        state = loop.review(state, scores[-1])
    if not rows:
        raise InputError("Loop: the iterator gave no batch. One that is spent must be made anew.")
    history = jax.tree.map(lambda *values: np.array(values), *jax.device_get(rows))
    return state, history | ({"validation": np.array(scores)} if validate else {})


def _score(loop: "Loop", state: TrainState, validate: Validate | None) -> Array:
    if validate is None:
        return -state.epoch.astype(jnp.float32)
    score = validate(model_of(state.variables))
    if isinstance(score, tuple | dict) or np.shape(score):
        raise InputError("Loop: validate must return one number, and nothing else.")
    return averaged(jnp.asarray(score, float), loop.axis_name)


def _reached(rows: Array, epochs: Array, steps: Array | None) -> Array:
    """Of a figure by epoch, or by epoch and step, the values that training reached."""
    if is_traced():
        unused = steps is not None and rows.ndim > 1 and jnp.arange(rows.shape[1]) >= steps
        return jnp.where(unused, jnp.nan, rows).ravel()
    return rows[: int(epochs)] if rows.ndim == 1 else rows[: int(epochs), :steps].ravel()
