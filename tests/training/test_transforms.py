"""The loop under JAX's transformations, on eight devices, against one device and plain optax."""

import os
import subprocess
import sys
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P
from numpy.testing import assert_allclose

from hsijax.training import Loop

RNG, KEY = np.random.default_rng(0), jax.random.PRNGKey(0)
X, Y = (RNG.normal(size=(32, n)).astype("f4") for n in (3, 1))
close = partial(jax.tree.map, partial(assert_allclose, rtol=1e-4, atol=1e-5))


class Normed(nn.Module):
    axis_name: str | None = None

    @nn.compact
    def __call__(self, x):
        norm = nn.BatchNorm(False, axis_name=self.axis_name)
        return nn.Dense(1)(nn.tanh(norm(nn.Dense(4, use_bias=False)(x))))


def error(key, variables, batch, axis_name=None, then=lambda value: value):
    found, updated = Normed(axis_name).apply(variables, batch[0], mutable=["batch_stats"])
    return then(jnp.square(found - batch[1]).mean()), updated | {"mean": found.mean()}


def by_hand(variables, batch, rate=0.1):
    for _ in range(3):
        gradient, updated = jax.grad(error, 1, has_aux=True)(KEY, variables, batch)
        params = jax.tree.map(lambda p, g: p - rate * g, variables["params"], gradient["params"])
        variables = {"params": params, "batch_stats": updated["batch_stats"]}
    return variables


def on_eight_devices():
    mesh, start = Mesh(np.array(jax.devices()), ("i",)), Normed().init(KEY, X)
    expected, dealt = by_hand(start, (X, Y)), (X.reshape(8, 4, 3), Y.reshape(8, 4, 1))

    def fit(variables, batch, then=lambda value: value, **options):
        loss = partial(error, axis_name="i", then=then)
        loop = Loop(loss=loss, optimizer=optax.sgd(0.1), epochs=3, axis_name="i")
        return loop.fit(KEY, variables, batch, **options)

    def sharded(function, specs=(P(), P("i")), out=P(), **options):  # noqa: B008
        return jax.jit(jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=out, **options))

    def first(tree):
        return jax.tree.map(lambda x: x[0], tree)

    close(first(jax.pmap(fit, "i", in_axes=(None, 0))(start, dealt)), expected)
    close(first(jax.vmap(fit, (None, 0), axis_name="i")(start, dealt)), expected)
    close(sharded(fit, check_vma=False)(start, (X, Y)), expected)
    found, history = sharded(partial(fit, history=True))(start, (X, Y))
    close((found, history["loss"][0]), (expected, error(KEY, start, (X, Y))[0]))
    # A loss that takes the mean over the devices itself.
    close(
        sharded(partial(fit, then=partial(jax.lax.pmean, axis_name="i")))(start, (X, Y)), expected
    )

    # A copy of the variables on each device, and scores that differ between devices.
    def with_copies(copies, batch):
        def score(variables):
            return error(KEY, variables, batch, "i")[0]

        return jax.tree.map(lambda x: x[None], fit(first(copies), batch, validate=score))

    copies = jax.tree.map(lambda x: np.stack([x] * 8), start)
    close(first(sharded(with_copies, P("i"), P("i"))(copies, (X, Y))), expected)

    # With no axis named, each device trains alone: on its own examples, at its own rate.
    def alone(batch, rate):
        loop = Loop(loss=error, optimizer=optax.sgd(rate[0]), epochs=3)
        return jax.tree.map(lambda x: x[None], loop.fit(KEY, start, batch))

    rates = np.linspace(0.002, 0.016, 8, dtype="f4")
    each = jax.vmap(by_hand, (None, 0, 0))(start, dealt, rates)
    close(sharded(alone, P("i"), P("i"))((X, Y), rates), each)

    def in_parts(variables, batch):
        loop = Loop(loss=plain, optimizer=optax.sgd(1.0), axis_name="i", accumulate=2)
        return loop.step(loop.init(KEY, variables), batch)[0].variables["params"]

    def plain(key, variables, batch):
        return jnp.square(batch[0] @ variables["params"] - batch[1]).mean()

    close(sharded(in_parts)({"params": np.zeros((3, 1), "f4")}, (X, Y)), 2 * X.T @ Y / 32)


@pytest.mark.slow
def test_eight_devices_give_the_steps_of_one_under_every_transformation():
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "8"}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


if __name__ == "__main__":
    on_eight_devices()
