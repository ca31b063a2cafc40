import jax
import numpy as np
import pytest
from sklearn.decomposition import PCA

from hsijax.features import CubicCAE, SquareCAE
from hsijax.pipeline.stage_calls import call
from hsijax.stage import Tile


@pytest.mark.slow
@pytest.mark.parametrize("reducer", [SquareCAE, CubicCAE])
def test_one_code_follows_a_curve_that_pca_cannot(reducer):
    place = np.random.default_rng(0).uniform(-1, 1, (40, 30, 1))
    cube = np.sin(place * np.linspace(1, 4, 12) + np.arange(12)).astype(np.float32)
    stage, tile = reducer(components=1, steps=400, filters=4), Tile.of(np.ones((40, 30), bool))
    errors = stage.describe(call(stage, "fit", jax.random.key(0), cube, tile))
    own, linear = errors["reconstruction error"].values()
    spectra = cube.reshape(-1, 12) / cube.std(axis=(0, 1))
    assert linear == pytest.approx(1 - PCA(1).fit(spectra).explained_variance_ratio_[0], abs=0.02)
    assert own < linear / 2
