import jax
import numpy as np
import pytest

from hsijax.features import SSAE
from hsijax.pipeline.stage_calls import call
from hsijax.stage import Tile


@pytest.mark.parametrize("optimizer", ["lbfgs", "adam"])
def test_the_mean_activation_approaches_rho_as_beta_grows(fields, optimizer):
    tile, gaps = Tile.of(np.ones(fields.truth.shape, bool)), []
    for beta in (0, 1, 30):
        stage = SSAE(hidden=(6,), rho=0.1, beta=beta, optimizer=optimizer, pixels=500)
        state = call(stage, "fit", jax.random.key(0), fields.cube, tile)
        codes = np.asarray(call(stage, "apply", state, fields.cube, tile))
        gaps.append(np.abs(codes.mean(axis=(0, 1)) - 0.1).max())
    assert gaps[0] > 0.2 and gaps[0] > gaps[1] > gaps[2] and gaps[2] < 0.02
