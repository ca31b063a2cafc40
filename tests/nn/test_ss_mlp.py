from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from hsijax.nn.pelu import pelu
from hsijax.nn.ss_mlp import SSMLP, class_weights


def test_pelu_is_the_papers_equation_6_and_has_a_gradient_far_out():
    x = np.linspace(-5, 5, 21)
    assert_allclose(pelu(x, 2.0, 0.5), np.where(x >= 0, 4 * x, 2 * np.expm1(2 * x)), atol=1e-5)
    assert_allclose([jax.grad(pelu)(x, 2.0, 0.5) for x in (0.0, 1e4)], 4)


def test_reconstruction_errors_equal_the_layers_written_out_in_numpy():
    x = np.random.default_rng(0).normal(size=(9, 6)).astype(np.float32)
    network = SSMLP((5, 3), classes=2)
    variables = jax.jit(partial(network.init, decode=True))(jax.random.key(0), x)
    apply = partial(network.apply, train=True, decode=True, mutable=["batch_stats"])
    (_, errors), _ = jax.jit(apply)(variables, x)

    def layer(name, x, activate=True):
        x = x @ np.asarray(variables["params"][name]["Dense_0"]["kernel"])
        x = (x - x.mean(axis=0)) / np.sqrt(x.var(axis=0) + 1e-5)
        return np.where(x > 0, x, np.expm1(x)) if activate else x

    h1 = layer("encoder_0", x)
    h1_again = layer("decoder_1", layer("encoder_1", h1))
    x_again = layer("decoder_0", h1_again + h1, activate=False)
    assert_allclose(errors, [np.mean((x_again - x) ** 2), np.mean((h1_again - h1) ** 2)], rtol=1e-4)


def test_only_rare_classes_are_weighted_up():
    assert_allclose(
        class_weights(jnp.array([900.0, 99.0, 1.0])), [1, 1, np.log(1000) / 4], rtol=1e-5
    )
