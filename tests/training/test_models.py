"""What the loop takes: integers and keys among the variables, NNX, metrics and iterators."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from hsijax import HsijaxWarning, InputError
from hsijax.training import Loop

KEY, X = jax.random.key(0), np.random.default_rng(0).normal(size=(24, 3)).astype("f4")
Y, START = X @ np.float32([1, -2, 0.5]), {"params": {"w": np.zeros(3, "f4")}}
BATCHES = list(zip(X.reshape(3, 8, 3), Y.reshape(3, 8), strict=True))


def squares(key, variables, batch):
    errors = batch[0] @ variables["params"]["w"] - batch[1]
    return jnp.square(errors).mean(), {"worst": jnp.abs(errors).max()}


def by_hand(batches):
    w, losses = np.zeros(3), []
    for x, y in batches:
        losses.append(np.mean((x @ w - y) ** 2))
        w = w - 0.1 * 2 * x.T @ (x @ w - y) / len(x)
    return w, losses


descent = partial(Loop, loss=squares, optimizer=optax.sgd(0.1))


def test_integers_and_keys_stay_as_they_are_also_after_a_divergence():
    def counting(key, variables, batch):
        return squares(key, variables, batch)[0], {"count": variables["count"] + 1}

    start = {"params": START["params"] | {"id": 2**30 + 1}, "count": 0, "own": {"key": KEY}}
    end = descent(loss=counting, epochs=2).fit(KEY, start, (X, Y), batch_size=8)
    assert (end["count"].dtype, end["count"], end["params"]["id"]) == (np.int32, 6, 2**30 + 1)
    with pytest.warns(HsijaxWarning, match="gave NaN"):
        broken = descent(loss=counting, optimizer=optax.sgd(1e30)).fit(KEY, start, (X, Y))
    assert np.isnan(broken["params"]["w"]).all() and broken["params"]["id"] == 2**30 + 1
    assert end["own"]["key"] == broken["own"]["key"] == KEY


@pytest.mark.parametrize("parts", [1, 2])
def test_a_loss_may_move_a_teacher_among_the_parameters(parts):
    def with_teacher(key, variables, batch):
        params = variables["params"]
        return squares(key, variables, batch)[0], {"params": params | {"teacher": params["w"]}}

    start = {"params": START["params"] | {"teacher": np.ones(3, "f4")}}
    end = descent(loss=with_teacher, accumulate=parts).fit(KEY, start, iter(BATCHES))["params"]
    assert_allclose(end["w"], by_hand(BATCHES)[0], rtol=1e-4)
    assert_allclose(end["teacher"], by_hand(BATCHES[:2])[0], rtol=1e-4)


def test_the_history_has_every_steps_loss_and_metrics_and_every_epochs_score():
    def fit(key):
        loop = descent(epochs=9, patience=2)
        return loop.fit(key, START, (X, Y), validate=lambda variables: 1.0, history=True)[1]

    history, traced = fit(KEY), jax.jit(fit)(KEY)
    assert_allclose(history["loss"], by_hand([(X, Y)] * 3)[1], rtol=1e-5)
    assert history["worst"][0] == np.abs(Y).max() and history["validation"].tolist() == [1, 1, 1]
    assert_allclose(traced["loss"], [*history["loss"], *[np.nan] * 6], rtol=1e-5)


class Loader:
    def __iter__(self):
        return iter(BATCHES)


@pytest.mark.parametrize(
    ("data", "steps", "taken"),
    [
        (iter(BATCHES), None, 3),
        (Loader(), None, 12),
        (Loader(), 2, 8),
        (itertools.cycle(BATCHES), 5, 20),
    ],
)
def test_an_iterator_or_a_loader_gives_the_steps_of_plain_descent(data, steps, taken):
    end, history = descent(epochs=4).fit(KEY, START, data, epoch_steps=steps, history=True)
    weights, losses = by_hand((BATCHES * 7)[:taken])
    assert_allclose(end["params"]["w"], weights, rtol=1e-4)
    assert_allclose(history["loss"], losses, rtol=1e-3)


def test_an_endless_iterator_is_left_when_training_diverges():
    with pytest.warns(HsijaxWarning, match="gave NaN"):
        descent(optimizer=optax.sgd(1e30)).fit(KEY, START, itertools.cycle(BATCHES))


def test_a_batch_in_parts_gives_the_step_of_the_whole():
    end = descent(epochs=2, accumulate=4).fit(KEY, START, (X, Y))
    assert_allclose(end["params"]["w"], by_hand([(X, Y)] * 2)[0], rtol=1e-5)
    short = [(X, Y), (X[:6], Y[:6])]
    end = descent(accumulate=4).fit(KEY, START, iter(short))
    assert_allclose(end["params"]["w"], by_hand(short)[0], rtol=1e-5)


@pytest.mark.parametrize(
    ("own", "data", "cause"),
    [
        ({"loss": lambda key, v, batch: batch[1]}, (X, Y), r"one floating.*shape \(24,\)"),
        ({"loss": lambda key, v, batch: (1.0, batch[0])}, (X, Y), "Put it in a dict"),
        (
            {"loss": lambda key, v, batch: (1.0, {"stat": X})},
            (X, Y),
            "stat, which is.*: params, st",
        ),
        ({"loss": lambda key, v, batch: (1.0, {"stats": X})}, (X, Y), r"stats was \(3,\) and is"),
        ({"accumulate": 5}, (X, Y), "cannot be divided into 5 parts"),
        ({"loss": lambda key, v, batch: (1.0, {"validation": 1})}, (X, Y), "Rename it"),
        ({}, BATCHES, r"iter\(batches\)"),
        ({}, iter(()), "gave no batch"),
        ({}, (X[:0], Y[:0]), r"have \(0, 3\)"),
    ],
)
def test_a_loss_or_batch_of_the_wrong_shape_is_named(own, data, cause):
    with pytest.raises(InputError, match=cause):
        descent(**own).fit(KEY, START | {"stats": np.zeros(3)}, data)


def test_an_iterator_inside_jit_is_refused():
    with pytest.raises(InputError, match="inside jit"):
        jax.jit(lambda key: descent().fit(key, START, iter(BATCHES)))(KEY)
