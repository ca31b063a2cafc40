"""A network of our own against both controls: python -m experiments.learned_filter

It learns, without labels, which pixels near and far are of the same material, and its features are
means over those. It is pretrained on the corpus of the shipped weights, and scored as they are.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.fft import dct

import hsijax
from experiments import tables
from experiments.results import Row
from experiments.shipped_weights import card
from hsijax.shapes import Variables

RING = [(row, col) for row in (-1, 0, 1) for col in (-1, 0, 1) if row or col]
CORPUS = "unlabelled/*.mat", "unlabelled/abu/*.mat", "unlabelled/neon/SJER*.tif"


class LearnedFilter(nn.Module):
    """Each level averages a pixel with eight others, twice as far away as the level before.

    A small network weighs each of the eight by how its channels differ from the pixel's.
    """

    levels: int = 5

    @nn.compact
    def __call__(self, x: Array, seen: Array | float = 1.0) -> tuple[list[Array], list[Array]]:
        """Each level's means, and its guess at the pixel from the eight alone.

        Only the channels that are ``seen`` decide the weights.
        """
        means, guesses, inside = [x], [], jnp.ones_like(x[..., :1])
        for level in range(self.levels):
            others, present = (_around(own, 2**level) for own in (means[-1], inside))
            gains = self.param(f"gains_{level}", nn.initializers.normal(1), (x.shape[-1], 4))
            distances = (jnp.square(others - means[-1]) * seen) @ jnp.exp(gains)
            hidden = nn.gelu(nn.Dense(8)(jnp.log(distances / x.shape[-1] + 1e-3)))
            weights = nn.sigmoid(nn.Dense(1)(hidden)) * present
            total, mass = (weights * others).sum(axis=0), weights.sum(axis=0)
            guesses.append(total / (0.1 + mass))
            means.append((means[-1] + total) / (1 + mass))
        return means, guesses

    def features(self, x: Array) -> Array:
        """Turned, or standardising them would scale up the channels that smoothing has emptied."""
        turn = dct(np.eye(x.shape[-1], dtype=np.float32), norm="ortho")
        return jnp.concatenate([mean @ turn for mean in self(x)[0]], axis=-1)


def _around(x: Array, distance: int) -> Array:
    padded = jnp.pad(x, [(0, 0), (distance, distance), (distance, distance), (0, 0)])
    starts = ((distance * (1 + row), distance * (1 + col)) for row, col in RING)
    return jnp.stack([padded[:, a : a + x.shape[1], b : b + x.shape[2]] for a, b in starts])


def loss(key: Array, variables: Variables, patches: Array) -> Array:
    """The error of each level's guess at the channels that did not decide its weights."""
    seen = jax.random.bernoulli(key, 0.75, (len(patches), 1, 1, patches.shape[-1]))
    _, guesses = LearnedFilter().bind(variables)(patches, seen / 0.75)
    return jnp.mean(jnp.square(jnp.stack(guesses) - patches), where=~seen)


def scores(options: argparse.Namespace, *, pool: int) -> Iterator[Row]:
    if not (data := tables.data_folder()):
        raise SystemExit("The corpus needs HSIJAX_TEST_DATA. CONTRIBUTING.md lists its files.")
    run = hsijax.pretrain(
        LearnedFilter(),
        [path for pattern in CORPUS for path in sorted(data.glob(pattern))],
        Path("build/learned-filter"),
        loss=loss,
        optimizer=optax.adam(optax.cosine_decay_schedule(2e-2, 1000)),
        steps=1000,
        settings={"patch": 40, "batch_size": 4, "validate_every": 200},
        progress=True,
    )
    return card({"kind": "encoder", "weights": str(run)}, options, pool=pool)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    parts = {"pooled": partial(scores, pool=5), "alone": partial(scores, pool=1)}
    tables.run_parts(tables.parser(__doc__, trials=30), "filter", parts)
