"""Small networks of a user's, with their losses."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

import hsijax
from tests.support import make_fields

CUBES = [make_fields(seed=seed).cube for seed in (0, 1)]
SMALL = {"patch": 8, "components": 4, "batch_size": 8, "validate_every": 4}


class Denoiser(nn.Module):
    """It has dropout and batch statistics, and knows nothing of devices."""

    features: int = 8  # no method, as in many of Flax's own layers

    @nn.compact
    def __call__(self, x, train):
        x = nn.BatchNorm(not train)(nn.Conv(self.features, (3, 3), use_bias=False)(x))
        return nn.Conv(4, (3, 3))(nn.Dropout(0.1, deterministic=not train)(nn.tanh(x)))


def denoising(key, variables, patches, train):
    seen = jax.random.bernoulli(key, 0.7, patches.shape)
    found, updated = Denoiser().apply(variables, patches * seen, train, rngs=key, mutable=True)
    errors = found - patches
    return jnp.square(errors).mean(), updated | {"worst": jnp.abs(errors).max()}


class Transformer(nn.Module):
    """Its positions tie it to one size of patch."""

    pooled: bool = False

    @nn.compact
    def __call__(self, x):
        tokens = nn.Dense(4)(x).reshape(len(x), -1, 4)
        tokens += self.param("positions", nn.initializers.normal(1), tokens.shape[1:])
        tokens += nn.softmax(tokens @ tokens.mT) @ tokens
        return tokens.mean(axis=1) if self.pooled else tokens.reshape(x.shape)


def pretrain(folder, network=None, cubes=CUBES, settings=(), **options):
    usual = {"loss": denoising, "optimizer": optax.adamw(1e-2), "steps": 10, "checkpoint_every": 3}
    given = {"settings": SMALL | dict(settings)} | usual | options
    return hsijax.pretrain(network or Denoiser(), cubes, folder, **given)
