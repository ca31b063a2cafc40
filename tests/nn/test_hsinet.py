import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hsijax.losses import constraints
from hsijax.nn.hsinet import Architecture
from hsijax.nn.hsinet_crf import HSINetCRF

SHAPE = Architecture(hidden=16, width=4, features=3, bank=(1, 7), cell=4, superpixels=2)
NETWORK, RNG = HSINetCRF(SHAPE, 3, (1,), 2), np.random.default_rng(0)
IMAGE, EVERYWHERE = np.float32(RNG.normal(size=(4, 6, 5))), np.ones((4, 6), bool)


@pytest.fixture(scope="module")
def gradients():
    """Of a marginal and of ``weight`` times the penalties. The scene is smaller than the bank."""
    shapes = jax.eval_shape(NETWORK.init, jax.random.key(0), IMAGE, EVERYWHERE)
    variables = jax.tree.map(lambda x: np.float32(0.1 * RNG.normal(size=x.shape) + 0.02), shapes)

    def loss(variables, image, valid, weight):
        marginals, _, levels = NETWORK.apply(variables, image, valid)
        penalty = constraints.penalty(jax.random.key(0), levels, valid, (1, 1, 1), 1)
        return weight * penalty - jnp.log(marginals[1, 2, 0]), marginals

    function = jax.jit(jax.value_and_grad(loss, has_aux=True))
    return lambda *arguments: function(variables, *arguments)


@pytest.mark.slow
def test_the_marginals_send_gradients_to_both_networks_and_every_weight_of_the_crf(gradients):
    found = gradients(IMAGE, EVERYWHERE, 0.0)[1]["params"]
    assert all(np.all(leaf != 0) for leaf in found["crf"].values())
    for network in ("tdnn", "mcnn"):
        assert all(np.any(layer["kernel"]) for layer in found["hsinet"][network].values())


@pytest.mark.parametrize("case", ["constant", "one pixel", "NaN at nodata"])
def test_odd_scenes_give_a_finite_loss_and_a_full_map(gradients, case):
    valid = {"constant": EVERYWHERE, "one pixel": IMAGE[..., 0] == IMAGE[1, 2, 0]}.get(
        case, np.indices((4, 6))[1] < 4
    )
    image = np.where(valid[..., None], IMAGE * (case != "constant"), np.float32("nan"))
    (loss, marginals), found = gradients(image, valid, 1.0)
    assert all(np.isfinite(leaf).all() for leaf in [loss, *jax.tree.leaves(found)])
    np.testing.assert_allclose(np.sum(marginals, axis=-1), valid, atol=1e-5)
