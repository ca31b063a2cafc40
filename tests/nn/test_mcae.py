from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.signal import correlate

from hsijax import losses
from hsijax.nn.mcae import MCAE
from hsijax.ops.convolution import enlarge


def published(params, x):
    """The layer table, in NumPy and with no shortcut. Returns r1 and the four errors."""

    def conv(name, x):
        kernel = params[name]["kernel"]
        padded = np.pad(x, [(0, 0), *[(len(kernel) // 2,) * 2] * 2, (0, 0)])
        planes = [correlate(padded, k[None], "valid") for k in np.moveaxis(kernel, -1, 0)]
        return np.concatenate(planes, axis=-1) + params[name]["bias"]

    def norm_act(name, x):
        x = (x - x.mean(axis=(0, 1, 2))) / np.sqrt(x.var(axis=(0, 1, 2)) + 1e-5)
        x = x * params[f"{name}_norm"]["scale"] + params[f"{name}_norm"]["bias"]
        if f"{name}_pelu" not in params:
            return np.maximum(x, 0)
        a, b = np.exp(params[f"{name}_pelu"]["log_ab"])
        return np.where(x >= 0, a / b * x, a * np.expm1(x / b))

    def pool(x):
        return x.reshape(len(x), x.shape[1] // 2, 2, x.shape[2] // 2, 2, -1).max(axis=(2, 4))

    def refine(name, side, below):
        side = conv(f"{name}_side_2", norm_act(f"{name}_side", conv(f"{name}_side_1", side)))
        return norm_act(name, (side + conv(f"{name}_below", below)).repeat(2, 1).repeat(2, 2))

    c1 = conv("c1", norm_act("c1", x))
    c2 = conv("c2", norm_act("c2", pool(c1)))
    c3 = conv("c3", norm_act("c3", pool(c2)))
    r3 = refine("r3", pool(c3), conv("c4", norm_act("c4", pool(c3))))
    r2 = refine("r2", pool(c2), r3)
    r1 = refine("r1", pool(c1), r2)
    pairs = (x, conv("output", r1)), (c1, r1), (c2, r2), (c3, r3)
    return r1, [np.mean((a - b) ** 2) for a, b in pairs]


@pytest.mark.parametrize(("pelu", "blocks"), [(True, True), (False, False)])
def test_the_network_equals_the_published_layers(pelu, blocks):
    rng, network = np.random.default_rng(0), MCAE(3, pelu, blocks)
    x = rng.normal(size=(2, 16 >> blocks, 24 >> blocks, 5)).astype("f4")
    shapes = jax.eval_shape(network.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda s: 0.5 * rng.normal(size=s.shape).astype("f4"), shapes)
    encoded, _ = jax.jit(lambda v: network.apply(v, x, True, mutable=["batch_stats"]))(variables)
    features, errors = published(variables["params"], enlarge(x) if blocks else x)
    assert_allclose(enlarge(encoded.features), features, atol=2e-3)
    assert_allclose(encoded.errors, errors, rtol=1e-3)


def test_a_stage_of_the_published_size_has_about_23_million_parameters():
    x = np.zeros((1, 32, 32, 224), "f4")
    params = jax.eval_shape(MCAE(256).init, jax.random.key(0), x)["params"]
    assert round(sum(leaf.size for leaf in jax.tree.leaves(params)) / 1e6, 1) == 23.5


def test_the_whitened_loss_and_the_decorrelation_equal_numpys():
    rng = np.random.default_rng(3)
    x = np.float32(rng.normal(size=(2, 8, 8, 3)) @ [[1, 1, 1], [0, 0.1, 0], [0, 0, 0.01]])
    network, key = MCAE(4), jax.random.key(0)
    variables = jax.jit(network.init)(key, x)
    terms = {"weights": (1, 0, 0, 0), "whitening": 0.01, "decorrelation": 0.5, "train": False}
    found, _ = jax.jit(partial(losses.mcae, network=network, **terms))(key, variables, x)

    features, rebuilt, _ = jax.jit(network.apply)(variables, x)
    blocks = x.reshape(2, 4, 2, 4, 2, 3).mean(axis=(2, 4)).reshape(-1, 3).astype(float)
    spread = np.cov(blocks.T, bias=True)
    root = sqrtm(spread + 0.01 * spread.trace() / 3 * np.eye(3))
    target = np.linalg.solve(root, (blocks - blocks.mean(axis=0)).T).T
    error = np.square(target / target.std() - rebuilt.reshape(-1, 3)).mean()
    among = np.corrcoef(features.reshape(-1, 4).T) - np.eye(4)
    assert_allclose(found, error + 0.5 * np.square(among).sum() / 4, rtol=1e-2)
