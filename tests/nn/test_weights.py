import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsijax
from hsijax.features import StackedMCAE
from hsijax.nn.weights import shipped_names
from hsijax.stage import Tile

IMAGE = np.random.default_rng(0).normal(size=(16, 16, 30)).cumsum(axis=0).astype("f4")
VALID = np.ones((16, 16), bool)


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_weights_are_the_variables_that_their_network_makes(name):
    for stage in (0, 1):
        network, variables = hsijax.nn.pretrained(name, stage)
        first = variables.get("constants", {}).get("whitening")
        channels = (variables["params"]["c1"]["kernel"] if first is None else first).shape[2]
        made = jax.eval_shape(network.init, jax.random.key(0), np.zeros((1, 16, 16, channels)))
        assert jax.tree.map(np.shape, made) == jax.tree.map(np.shape, variables)


@pytest.mark.slow
def test_the_plain_networks_give_the_features_of_the_stage():
    x, found = hsijax.ops.mnf(IMAGE, VALID, 24)(IMAGE)[None], []
    for stage in (0, 1):
        network, variables = hsijax.nn.pretrained("smcae-mnf", stage)
        found.append(x := jax.jit(network.apply)(variables, x).features)
    stage, tile = StackedMCAE(stages=2), Tile.of(VALID)
    expected = jax.jit(
        lambda: stage.apply(stage.fit(jax.random.key(0), IMAGE, tile), IMAGE, tile)
    )()
    assert_allclose(np.concatenate(found, axis=-1)[0], expected[::2, ::2], atol=2e-2)


def test_a_stage_that_the_weights_lack_is_refused():
    with pytest.raises(hsijax.InputError, match="stages 0 to 2, not 3"):
        hsijax.nn.pretrained("mica-mnf", 3)
