import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.testing import assert_allclose

from hsijax.training import Loop, shuffled_batches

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
    params, nadam = START["params"], optax.nadam(0.05)
    moments = nadam.init(params)
    for batch in batches:
        gradient = jax.grad(lambda p, b=batch: loss(None, {"params": p}, b)[0])(params)
        updates, moments = nadam.update(gradient, moments)
        params = optax.apply_updates(params, updates)
    assert_allclose(state.variables["params"]["w"], params["w"], rtol=1e-5)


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
