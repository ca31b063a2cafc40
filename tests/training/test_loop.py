from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from hsijax import HsijaxWarning, InputError
from hsijax.training import Loop, shuffled_batches, train_experts

X = jnp.asarray(np.random.default_rng(0).normal(size=(24, 3)), jnp.float32)
Y = X @ jnp.array([[1.0], [-2.0], [0.5]])
START = {"params": {"w": jnp.zeros((3, 1))}}


def loss(key, variables, batch):
    return jnp.mean((X[batch] @ variables["params"]["w"] - Y[batch]) ** 2), {}


def train(key, rate, target):
    """Validation prefers ``target``, so training overshoots it and must stop early."""
    loop = Loop(loss=loss, learning_rate=rate, epochs=200, plateau=3, patience=7)
    end = loop.run(
        key,
        START,
        lambda key: shuffled_batches(key, jnp.ones(24, bool), 8),
        lambda variables: jnp.abs(variables["params"]["w"][0, 0] - target),
    )
    return loop.result(end)["params"]["w"], end.epoch, end.rate, end.diverged


def test_steps_are_optaxs_nadam():
    loop, batches = Loop(loss=loss, learning_rate=0.05), jnp.arange(24).reshape(6, 4)
    state, _ = loop.steps(loop.init(jax.random.key(0), START), batches)
    assert_allclose(state.variables["params"]["w"], by_hand(optax.nadam(0.05), batches), rtol=1e-5)


def test_the_rate_drops_on_a_plateau_and_training_stops_with_the_best_epoch():
    weights, epochs, rate, _ = train(jax.random.key(0), 0.01, 0.3)
    assert abs(weights[0, 0] - 0.3) < 0.02
    assert 7 < epochs < 30
    assert_allclose(rate, 1e-4, rtol=1e-5)


def test_under_vmap_each_trial_stops_by_itself_and_a_diverged_one_spoils_no_other():
    keys = jax.random.split(jax.random.key(0), 3)
    rates, targets = jnp.array([0.01, 1e30, 0.02]), jnp.array([0.1, 0.5, 0.9])
    weights, epochs, _, diverged = jax.jit(jax.vmap(train))(keys, rates, targets)
    assert diverged.tolist() == [False, True, False]
    assert np.isnan(weights[1]).all()
    assert epochs[0] != epochs[2]
    for trial in (0, 2):
        alone = train(keys[trial], rates[trial], targets[trial])
        assert_allclose(weights[trial], alone[0], atol=1e-5)
        assert epochs[trial] == alone[1]


def test_an_epoch_holds_every_example_and_no_padding():
    batches = shuffled_batches(jax.random.key(0), jnp.arange(16) < 11, 5)
    assert batches.shape == (4, 5)
    assert set(batches.ravel().tolist()) == set(range(11))


def by_hand(optimizer, batches):
    params = START["params"]
    state = optimizer.init(params)
    for batch in batches:
        gradient = jax.grad(lambda p, b=batch: loss(None, {"params": p}, b)[0])(params)
        updates, state = optimizer.update(gradient, state, params)
        params = optax.apply_updates(params, updates)
    return params["w"]


@pytest.mark.parametrize(
    "optimizer", [optax.sgd(0.1), optax.sgd(-0.01), optax.adamw(optax.linear_schedule(0.1, 0, 6))]
)
def test_a_given_optimiser_is_used_as_it_is_whatever_the_scores(optimizer):
    loop, batches = Loop(loss=loss, optimizer=optimizer, epochs=30), jnp.arange(24).reshape(2, 12)
    end = loop.run(jax.random.key(0), START, lambda key: batches, lambda variables: 1.0)
    assert end.stale > loop.plateau
    assert_allclose(end.variables["params"]["w"], by_hand(optimizer, [*batches] * 30), rtol=1e-4)


def test_optimisers_that_need_the_loss_get_it_also_under_vmap():
    def fit(optimizer, key):
        loop = Loop(loss=loss, optimizer=optimizer, epochs=40)
        return loop.fit(key, START, np.arange(24), batch_size=24)["params"]["w"][:, 0]

    keys = jax.random.split(jax.random.key(0), 2)
    for optimizer in (
        optax.lbfgs(),
        optax.chain(optax.sgd(0.2), optax.contrib.reduce_on_plateau()),
    ):
        found = jax.jit(jax.vmap(partial(fit, optimizer)))(keys)
        assert_allclose(found, [[1, -2, 0.5]] * 2, atol=1e-2)


def test_settings_that_a_given_optimiser_overrules_are_named():
    with pytest.raises(InputError, match="weight_decay would have no effect"):
        Loop(loss=loss, optimizer=optax.sgd(0.1), weight_decay=0.1, patience=3)


def test_arrays_of_unequal_length_are_refused():
    with pytest.raises(InputError, match=r"\(24, 3\) and \(23, 1\)"):
        Loop(loss=loss).fit(jax.random.key(0), START, (X, Y[1:]))


def test_a_plateau_multiplies_the_rate_by_any_drop_even_a_traced_one():
    def rate(drop):
        loop = Loop(loss=loss, learning_rate=0.5, plateau=1, drop=drop)
        return loop.review(loop.review(loop.init(jax.random.key(0), START), 1.0), 1.0).rate

    assert_allclose(jax.vmap(rate)(jnp.array([0.0, 0.2, 1.0, 2.0])), [0, 0.1, 0.5, 1])


@pytest.mark.parametrize("vectorize", [True, False, None])
def test_each_expert_learns_its_own_examples_alone(vectorize):
    first = np.arange(24) < 7
    targets = np.where(first[:, None], Y, -Y)

    def error(key, variables, batch):
        return jnp.mean((batch[0] @ variables["params"]["w"] - batch[1]) ** 2), {}

    loop, members = (
        Loop(loss=error, optimizer=optax.sgd(0.1), epochs=300),
        np.stack([first, ~first]),
    )
    found = train_experts(
        jax.random.key(0),
        loop,
        lambda _: START,
        (X, targets),
        members,
        batch_size=4,
        vectorize=vectorize,
    )
    assert_allclose(found["params"]["w"][..., 0], [[1, -2, 0.5], [-1, 2, -0.5]], atol=1e-2)


@pytest.mark.parametrize(
    ("own", "variables", "size", "cause"),
    [
        ({"optimizer": optax.adam}, START, 8, "must be built first"),
        ({}, START["params"], 8, "variables must be whole"),
        ({}, START, 0, "batch_size must be at least 1"),
    ],
)
def test_a_common_slip_is_named(own, variables, size, cause):
    with pytest.raises(InputError, match=cause):
        loop = Loop(**{"loss": loss} | own)
        loop.fit(jax.random.key(0), variables, jnp.arange(24), batch_size=size)


def test_outside_jit_a_run_that_diverges_warns():
    loop = Loop(loss=loss, optimizer=optax.sgd(1e30))
    with pytest.warns(HsijaxWarning, match="Training gave NaN"):
        loop.fit(jax.random.key(0), START, jnp.arange(24))
