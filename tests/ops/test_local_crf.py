import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from hsijax.ops.spatial.local_crf import feature_kernel, local_mean_field
from hsijax.ops.spatial.superpixels import Superpixels

RNG, DISTANCES = np.random.default_rng(0), (1, 2)
VALID, GROUP = RNG.random((4, 3)) > 0.15, RNG.integers(2, size=(4, 4))
INPUTS = {
    "unary": RNG.normal(size=(4, 3, 3)),
    "features": RNG.normal(size=(4, 3, 2)),
    "compatibility": RNG.normal(size=(3, 3)),
    "pull": RNG.random((4, 3, 1)),
    "weights": np.array([2.0, 3.0]),
    "widths": np.array([1.0, 4.0]),
    "sigmas": np.array([1.0, 3.0]),
}


def stencil(unary, features, compatibility, pull, **kernel):
    members = (GROUP.ravel() == np.arange(2)[:, None]) & np.pad(VALID, ((0, 0), (0, 1))).ravel()
    groups = Superpixels(jnp.float32(members[None]), 4, 0, (4, 3))
    links = feature_kernel(features, VALID, DISTANCES, **kernel)
    terms = {"compatibility": compatibility, "pulls": [(groups, pull)]}
    return local_mean_field(unary, VALID, links, DISTANCES, 3, **terms)[VALID]


def all_pairs(unary, features, compatibility, pull, weights, widths, sigmas):
    apart = np.abs(np.argwhere(VALID)[:, None] - np.argwhere(VALID))
    linked = np.isin(apart.max(-1), DISTANCES) & np.isin(np.ptp(apart, -1) * apart.min(-1), 0)
    lengths = np.repeat([1, 2, 4, 8], 4)  # squared, of the sixteen links
    d = jnp.square(features[VALID][:, None] - features[VALID]).mean(-1)
    kernel = 0
    for weight, width, sigma in zip(weights, widths, sigmas, strict=True):
        near = jnp.exp(-np.square(apart).sum(-1) / (2 * sigma**2))
        total = jnp.exp(-lengths / (2 * sigma**2)).sum()
        kernel += linked * weight * near / total * jnp.exp(-d / width)
    together = GROUP[:, :3][VALID][:, None] == GROUP[:, :3][VALID]
    q = jax.nn.softmax(unary[VALID])
    for _ in range(3):
        mean = together @ q / together.sum(axis=1, keepdims=True)
        q = jax.nn.softmax(unary[VALID] + kernel @ q @ compatibility + pull[VALID] * mean)
    return q


def test_marginals_and_their_gradients_equal_those_of_the_sum_over_all_pairs():
    def with_gradients(function):
        def score(inputs):
            marginals = function(**inputs)
            return jnp.sum(marginals[:, 0] ** 2), marginals

        return jax.jit(jax.grad(score, has_aux=True))(INPUTS)

    found, expected = with_gradients(stencil), with_gradients(all_pairs)
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-4), found, expected)
