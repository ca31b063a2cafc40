import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsijax import HsijaxWarning, Scene
from hsijax.pretraining import Settings
from hsijax.pretraining.corpus import patches
from hsijax.pretraining.cubes import Cube


def covered(corners, side):
    return {(r + a, c + b) for r, c in corners.tolist() for a in range(side) for b in range(side)}


@given(st.lists(st.tuples(st.integers(1, 12), st.integers(1, 12)), min_size=2, max_size=4))
def test_training_and_validation_patches_share_no_pixel(grids):
    corners = [2 * np.argwhere(np.ones(grid)) for grid in grids]
    parts = patches.divide(np.random.default_rng(0), corners, Settings(patch=8, stride=2))
    assert all(not covered(train, 8) & covered(held, 8) for train, held in parts)
    assert min(sum(len(own[k]) for own in parts) for k in (0, 1)) > 0


def test_the_number_of_patches_can_be_capped():
    corners = [8 * np.argwhere(np.ones((40, 50)))]
    ((train, held),) = patches.divide(np.random.default_rng(0), corners, Settings(patches=200))
    assert 200 <= len(train) + len(held) <= 202 and 18 <= len(held) <= 24


def test_patches_hold_the_standardised_bands_and_no_nodata(tmp_path, fields):
    cube = fields.cube.copy()
    cube[12:20, 3:9] = -9999
    details = {"wavelengths": np.arange(12) * 10 + 400, "widths": np.full(12, 10)}
    plan = Settings(input="bands", patch=8, stride=8, validation=0)
    with pytest.warns(HsijaxWarning, match="fill"):
        corpus = patches.Patches([Cube(lambda: Scene.from_array(cube, **details))], plan, 0).stored(
            tmp_path / "c"
        )
    good = cube[..., 0] > 0
    scaled = (cube - cube[good].mean(axis=0)) / cube[good].std(axis=0)
    blocks = [np.s_[r : r + 8, c : c + 8] for r in range(0, 33, 8) for c in range(0, 23, 8)]
    expected = np.array([scaled[block] for block in blocks if good[block].all()])
    assert corpus.counts == {"train": 11, "validation": 0}
    with corpus.batches("train", 11) as batches:
        gaps = np.abs(next(batches).patches[:, None] - expected).max(axis=(2, 3, 4))
    assert gaps.min(axis=0).max() < 5e-3
