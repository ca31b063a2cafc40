"""NNX modules in the loop and in ``pretrain``."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax import InputError
from tests.pretraining.networks import CUBES, pretrain
from tests.pretraining.runs import assert_same_end
from tests.training.test_models import BATCHES, KEY, X, Y, descent

nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)  # it lags behind JAX's releases


class Dropping(nnx.Module):
    def __init__(self, rngs):
        self.first, self.norm = nnx.Linear(3, 3, rngs=rngs), nnx.BatchNorm(3, rngs=rngs)
        self.tied, self.drop = self.first, nnx.Dropout(0.3, rngs=rngs)

    def __call__(self, x):
        return self.tied(self.drop(nnx.tanh(self.norm(self.first(x))))).sum(axis=1)


def test_an_nnx_module_trains_as_under_flaxs_own_optimiser():
    def loss(key, model, batch):
        return jnp.square(model(batch[0]) - batch[1]).mean()

    def split_loss(key, variables, batch):
        model = nnx.merge(graph, variables["params"], variables["rest"], copy=True)
        return loss(key, model, batch), {"rest": nnx.split(model, nnx.Param, ...)[2]}

    def arrays(*states):
        leaves = jax.tree.leaves(states)
        return np.hstack([np.ravel(x) for x in leaves if x.dtype != KEY.dtype])

    peer, given = Dropping(nnx.Rngs(0)), Dropping(nnx.Rngs(0))
    graph, params, rest = nnx.split(given, nnx.Param, ...)
    optimizer, before = nnx.Optimizer(peer, optax.sgd(0.1), wrt=nnx.Param), arrays(params, rest)
    step = nnx.jit(lambda m, o, batch: o.update(m, nnx.grad(lambda m: loss(KEY, m, batch))(m)))
    for batch in BATCHES:
        step(peer, optimizer, batch)
    expected = arrays(*nnx.split(peer, nnx.Param, ...)[1:])

    model = descent(loss=loss).fit(KEY, given, iter(BATCHES))
    assert model.tied is model.first
    assert_allclose(arrays(*nnx.split(model, nnx.Param, ...)[1:]), expected, atol=1e-5)
    assert_array_equal(arrays(*nnx.split(given, nnx.Param, ...)[1:]), before)
    end = descent(loss=split_loss).fit(KEY, {"params": params, "rest": rest}, iter(BATCHES))
    assert_allclose(arrays(end["params"], end["rest"]), expected, atol=1e-5)
    on_arrays = descent(loss=loss, epochs=2).fit(KEY, given, (X, Y), batch_size=8)
    assert on_arrays.drop.rngs.count[...] == 6


class Strided(nnx.Module):
    def __init__(self, rngs):
        self.down = nnx.Conv(4, 6, (3, 3), strides=2, rngs=rngs)
        self.drop, self.up = nnx.Dropout(0.2, rngs=rngs), nnx.Linear(6, 4, rngs=rngs)

    def features(self, x):
        return self.drop(self.down(x))

    def __call__(self, x):
        return self.up(self.features(x))


def halving(key, model, patches):
    return jnp.square(model(patches) - patches[:, ::2, ::2]).mean()


@pytest.mark.slow
def test_a_finished_run_with_more_steps_ends_as_an_unbroken_one(tmp_path, capsys):
    def run(name, steps):
        model = Strided(nnx.Rngs(0))  # with a key among its variables
        how = {"loss": halving, "steps": steps, "progress": True}
        return pretrain(tmp_path / name, model, settings={"patience": 9}, **how)

    run("longer", 5)
    assert_same_end(run("longer", 10), run("unbroken", 10))
    assert "resumed at stage 1, step 5\n" in capsys.readouterr().err
    with pytest.raises(InputError, match="steps was 10, now 5"):
        run("longer", 5)
    assert hsijax.features.encode(CUBES[0], tmp_path / "longer").shape == (40, 30, 6)
