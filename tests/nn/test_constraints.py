from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from hsijax import losses, nn
from hsijax.classifiers import HSINetCRF
from hsijax.losses import constraints
from hsijax.nn.hsinet import Levels
from hsijax.ops.spatial.superpixels import Superpixels
from hsijax.training import train_for

RNG = np.random.default_rng(0)
SUBPIXEL, PIXEL, PROJECTED = (np.float32(RNG.normal(size=(4, 4, n))) for n in (3, 2, 2))
VALID = RNG.random((4, 4)) > 0.2
GROUPS = RNG.integers(3, size=(2, 4, 4))
KINDS = tuple(
    Superpixels(
        np.float32((g.ravel() == np.arange(3)[:, None]) & VALID.ravel())[None], 4, 0, (4, 4)
    )
    for g in GROUPS
)
PLACES = [tuple(place) for place in np.argwhere(VALID)]


def mean_at(place, image, groups):
    return image[VALID & (groups == groups[place])].mean(axis=0)


def test_equation_5_is_the_sum_over_pairs_of_nearest_neighbours():
    def squared(image, a, b):
        return np.mean((image[a] - image[b]) ** 2)

    near = {a: sorted(PLACES, key=lambda b: squared(SUBPIXEL, a, b))[1:3] for a in PLACES}
    total = sum(
        np.exp(-squared(SUBPIXEL, a, b)) * squared(PIXEL, a, b) / 2
        for a in PLACES
        for b in PLACES
        if a in near[b] or b in near[a]
    )
    flat = SUBPIXEL.reshape(16, 3), PIXEL.reshape(16, 2), VALID.ravel()
    found = jax.jit(constraints.subpixel_pixel, static_argnums=3)(*flat, 2)
    assert found == pytest.approx(total / len(PLACES), rel=1e-4)


def test_equations_6_and_7_are_the_sums_over_pixels():
    own = np.array([mean_at(place, PIXEL, GROUPS[1]) for place in PLACES])
    other = np.array([mean_at(place, PROJECTED, GROUPS[0]) for place in PLACES])
    levels = Levels(SUBPIXEL, PIXEL, PROJECTED, KINDS)
    sixth = jax.jit(lambda: constraints.pixel_superpixel(PIXEL, KINDS[1], VALID))()
    seventh = jax.jit(lambda: constraints.superpixel_superpixel(levels, VALID))()
    assert sixth == pytest.approx(np.mean((PIXEL[VALID] - own) ** 2), rel=1e-4)
    assert seventh == pytest.approx(np.mean((other - own) ** 2), rel=1e-4)


def test_the_constraints_alone_make_features_constant_and_the_guard_prevents_it():
    @jax.jit
    def trained(guard):
        def loss(key, variables, _):
            levels = Levels(jnp.asarray(SUBPIXEL), *variables["params"], KINDS)
            return constraints.penalty(key, levels, jnp.asarray(VALID), (0.1, 1, 1), guard), {}

        start = {"params": (PIXEL, PROJECTED)}
        return train_for(jax.random.key(0), loss, start, jnp.zeros(300), learning_rate=0.1)

    collapsed, guarded = (
        np.asarray(trained(g)["params"][0])[VALID].std(axis=0) for g in (0.0, 1.0)
    )
    assert collapsed.max() < 0.05 and guarded.min() > 0.5


@pytest.mark.slow
def test_the_default_constraints_are_a_real_part_of_the_gradient(fields):
    stage = HSINetCRF(blocks="plain", iterations=1)
    network = nn.HSINetCRF(stage, 4, stage.distances, stage.iterations)
    image, valid = fields.cube[:24, :24] - 10, np.ones((24, 24), bool)
    batch = image, valid, np.searchsorted([1, 10, 11, 300], fields.truth[:24, :24])
    variables = jax.jit(network.init)(key := jax.random.key(0), image, valid)

    def gradient(**weights):
        loss = partial(losses.hsinet_crf, key, batch=batch, network=network, **weights)
        return ravel_pytree(jax.jit(jax.grad(loss, has_aux=True))(variables)[0])[0]

    rest = gradient(constraints=(0, 0, 0), guard=stage.guard)
    own = gradient(constraints=stage.constraints, guard=stage.guard) - rest
    assert np.linalg.norm(own) > 0.05 * np.linalg.norm(rest)
