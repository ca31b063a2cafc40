from functools import cache, partial

import jax
import numpy as np
import pytest
from flax import linen
from numpy.testing import assert_allclose
from sklearn.metrics import log_loss

from hsijax import InputError, losses, nn
from hsijax.ops.chip_convolution import convolve_chips, enlarge_and_convolve_chips

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
CHIP = RNG.standard_normal((1, 45, 38, 3), np.float32)


@cache
def applied(widths, crf=0):
    """The network, and its function of chips. All weights are positive, so no path is dead."""
    network = nn.DenseUNet(widths, 3, crf=crf)
    shapes = jax.eval_shape(network.init, KEY, CHIP)
    variables = jax.tree.map(lambda x: np.float32(RNG.uniform(0.05, 0.2, x.shape)), shapes)
    return network, variables, jax.jit(lambda x: network.apply(variables, x))


@pytest.mark.parametrize("widths", [(2,), (2, 2, 2)])
def test_a_pixel_moves_logits_as_far_as_the_reach_and_no_further(widths):
    network, _, logits = applied(widths)
    furthest = 0
    for place in range(20, 20 + network.stride):
        changed = CHIP.copy()
        changed[0, place] += 1e4
        moved = np.flatnonzero((logits(changed) != logits(CHIP)).any(axis=(0, 2, 3)))
        furthest = max(furthest, *np.abs(moved - place))
    assert network.reach - network.stride < furthest <= network.reach


@pytest.mark.parametrize("crf", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_pixels_without_data_count_as_the_ground_beyond_the_chips_edge(crf):
    logits, holed = applied((2, 2, 2), crf)[2], CHIP.copy()
    holed[:, 31:, :, 0], holed[:, :, 17:] = np.nan, np.nan
    assert_allclose(logits(holed)[:, :31, :17], logits(CHIP[:, :31, :17]), atol=1e-5)


def test_the_loss_is_scikit_learns_over_the_labelled_pixels_with_data():
    network, variables, logits = applied((2,))
    chip, mask = CHIP.copy(), RNG.integers(-1, 3, CHIP.shape[:3])
    chip[0, :5] = np.nan

    @jax.jit
    def loss(mask):
        return losses.segmentation(KEY, variables, (chip, mask), network=network, train=False)[0]

    counted = (mask >= 0) & ~np.isnan(chip[..., 0])
    odds = np.exp(np.float64(logits(chip))[counted])
    assert_allclose(loss(mask), log_loss(mask[counted], odds / odds.sum(1, keepdims=True)), 1e-5)
    assert loss(np.full_like(mask, -1)) == 0


def test_training_normalises_as_flaxs_batch_norm_with_a_mask_does():
    class Plain(linen.Module):
        @linen.compact
        def __call__(self, x):
            valid = ~np.isnan(x[..., :1])
            x = linen.Conv(2, (3, 3), use_bias=False, name="e1")(np.nan_to_num(x))
            x = linen.BatchNorm(False, momentum=0.9, epsilon=1e-3, name="e1_norm")(x, mask=valid)
            return linen.Conv(3, (1, 1), name="head")(valid * linen.leaky_relu(x, 0.3))

    (network, variables, _), chip = applied((2,)), CHIP + 1
    chip[0, :9] = np.nan
    found = jax.jit(lambda v: network.apply(v, chip, True, mutable="batch_stats"))(variables)
    expected = jax.jit(lambda v: Plain().apply(v, chip, mutable="batch_stats"))(variables)
    jax.tree.map(partial(assert_allclose, atol=1e-4), found, expected)


def test_the_loss_refuses_a_network_for_patches():
    network, batch = nn.UNet((2, 2), 3), (CHIP[:, :4, :4], np.zeros((1, 4, 4), int))
    variables = jax.eval_shape(network.init, KEY, batch[0])
    with pytest.raises(InputError, match="logits for every pixel"):
        jax.eval_shape(lambda own: losses.segmentation(KEY, own, batch, network=network), variables)


@pytest.mark.slow
@pytest.mark.parametrize(("own", "factor"), [(convolve_chips, 1), (enlarge_and_convolve_chips, 2)])
def test_the_convolutions_of_large_chips_and_their_gradients_equal_the_compilers(own, factor):
    def plain(x, kernel):
        x = x.repeat(factor, axis=1).repeat(factor, axis=2)
        axes = "NHWC", "HWIO", "NHWC"
        return jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=axes)

    def with_gradients(function):
        found, back = jax.vjp(function, x, kernel)
        return found, *back(jax.numpy.sin(found))

    x = RNG.standard_normal((6, 42 // factor, 38 // factor, 16), np.float32)
    kernel = 0.1 * RNG.standard_normal((3, 3, 16, 17), np.float32)
    both = (jax.jit(with_gradients, static_argnums=0)(function) for function in (own, plain))
    for found, expected in zip(*both, strict=True):
        assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
