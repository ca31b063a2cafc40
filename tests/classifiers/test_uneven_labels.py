"""Two classes are unit Gaussians at -1 and 1, with 450 and 50 labels. Bayes gives the answers."""

import jax
import numpy as np
import pytest

import hsijax
from hsijax.recipes.recipe import recipe_names
from hsijax.stage import Classifier, Examples, Pixels, Tile, build

NETWORK = {"widths": [8], "dropout": 0, "learning_rate": 0.02}
STAGES = [
    {"kind": "mlp", "hidden": [8], "learning_rate": 0.02},
    {"kind": "mlp", "hidden": [8], "learning_rate": 0.02, "monitor": "loss", "epochs": 60},
    {"kind": "unet"} | NETWORK,
    pytest.param({"kind": "ceu_net"} | NETWORK, marks=pytest.mark.slow),
]


def rare_class_at_zero(settings):
    classes, index = np.repeat([0, 1], [450, 50]), np.arange(500)
    values = np.append(2 * classes - 1 + np.random.default_rng(0).normal(size=500), 0)
    tile = Tile.of(np.ones((501, 1), bool))._replace(views={"x": np.float32(values)[:, None, None]})
    train = Pixels(index, 0 * index, classes, index, index >= 0)
    stage, examples = build(Classifier, settings), Examples(train, train, 2)
    mapped = jax.jit(lambda t, e: stage.apply(stage.fit(jax.random.key(0), t, e), t))
    return float(mapped(tile, examples)[-1, 0, 1])


@pytest.mark.parametrize("settings", STAGES)
def test_midway_between_two_classes_a_network_is_undecided_whatever_their_labels(settings):
    assert rare_class_at_zero(settings) == pytest.approx(0.5, abs=0.15)


def test_without_balance_a_network_learns_the_shares_of_the_labels():
    settings = {"kind": "unet", "balanced": False} | NETWORK
    assert rare_class_at_zero(settings) == pytest.approx(0.1, abs=0.07)


def test_adjusted_logits_give_the_posterior_under_the_labels_shares():
    likelihoods, counts = np.array([[0.2, 0.5, 0.3]]), np.array([90, 9, 1])
    found = jax.nn.softmax(hsijax.losses.with_priors(np.log(likelihoods), counts))
    assert np.allclose(found, likelihoods * counts / (likelihoods @ counts), atol=1e-6)


@pytest.mark.parametrize("name", [name for name in recipe_names() if name.endswith("-paper")])
def test_a_papers_recipe_keeps_its_loss(name):
    assert hsijax.load_recipe(name).tree["classifier"]["balanced"] is False
