import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsijax.nn.aerorit import AeroRITUNet
from hsijax.nn.hybridsn import HybridSN
from hsijax.nn.layers import Dropout
from hsijax.nn.unet import UNet

KEY = jax.random.key(0)


def random_variables(network, x):
    rng = np.random.default_rng(0)
    shapes = jax.eval_shape(network.init, KEY, x)
    return jax.tree.map(lambda leaf: rng.uniform(-0.5, 0.5, leaf.shape).astype("f4"), shapes)


def aerorit_parameters(inputs, classes):
    def conv(i, o, taps=9):
        return taps * i * o + o

    def unit(i, o):
        return conv(i, o) + 2 * o + conv(o, o // 2, 1) + 1 + conv(o // 2, o, 1)

    down = sum(unit(i, o) + unit(o, o) for i, o in ((inputs, 64), (64, 128), (128, 256)))
    up = sum(conv(2 * o, o, 4) + conv(2 * o, o) + conv(o, o) for o in (128, 64))
    return down + up + conv(64, classes, 1)


@pytest.mark.parametrize(
    ("network", "side", "count"),
    [
        (UNet((64, 128, 256), 16), 10, 1_447_440),
        (HybridSN(25, 16), 25, 5_122_176),
        (AeroRITUNet((64, 128, 256), 16), 15, aerorit_parameters(30, 16)),
    ],
)
def test_parameter_counts_are_the_published_ones(network, side, count):
    shapes = jax.eval_shape(network.init, KEY, np.zeros((1, side, side, 30), "f4"))
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes["params"])) == count


def test_on_single_pixels_the_dense_layers_equal_the_convolutions():
    network, x = UNet((4, 6, 8), 3), np.random.default_rng(1).normal(size=(5, 1, 1, 7)).astype("f4")
    full = random_variables(network, np.zeros((1, 3, 3, 7), "f4"))
    full["batch_stats"] = jax.tree.map(np.abs, full["batch_stats"])
    params, stats = full["params"], full["batch_stats"]

    def conv(x, name):
        layout = ("NHWC", "HWIO", "NHWC")
        return jax.lax.conv_general_dilated(
            x, params[name]["kernel"], (1, 1), "SAME", dimension_numbers=layout
        )

    def block(x, name):
        norm = params[f"{name}_norm"] | stats[f"{name}_norm"]
        x = (np.array(conv(x, name)) - norm["mean"]) / np.sqrt(norm["var"] + 1e-3)
        x = x * norm["scale"] + norm["bias"]
        return np.where(x > 0, x, 0.3 * x)

    e1 = block(x, "e1")
    e2 = block(e1, "e2")
    d2 = np.concatenate([block(block(e2, "e3"), "d2"), e2], axis=-1)
    d1 = np.concatenate([block(d2, "d1"), e1], axis=-1)
    middles = jax.tree.map(lambda w: w[1:2, 1:2] if w.ndim == 4 else w, full)
    expected = conv(d1, "head")[:, 0, 0] + params["head"]["bias"]
    assert_allclose(jax.jit(network.apply)(middles, x), expected, atol=1e-5)


def test_hybridsn_on_a_window_equals_it_on_each_patch():
    network = HybridSN(10, 3, (2, 2, 2, 4), (5,))
    window = np.random.default_rng(1).normal(size=(1, 12, 11, 14)).astype("f4")
    patches = np.concatenate([window[:, r : r + 10, c : c + 10] for r, c in np.ndindex(3, 2)])
    variables, apply = random_variables(network, patches), jax.jit(network.apply)
    assert_allclose(apply(variables, window).ravel(), apply(variables, patches).ravel(), atol=1e-4)


def test_dropout_keeps_its_share_independently_of_neighbours_and_steps():
    first, second = (
        np.array(Dropout(0.2).apply({}, np.ones((300, 256)), True, rngs={"dropout": key})) > 0
        for key in jax.random.split(KEY)
    )
    assert first.mean() == pytest.approx(0.8, abs=0.005)
    for other in (second, np.roll(first, 1, axis=0), np.roll(first, 1, axis=1)):
        assert (first & other).mean() == pytest.approx(0.64, abs=0.007)
