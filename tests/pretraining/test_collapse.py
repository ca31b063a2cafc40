import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter
from scipy.stats import ortho_group

import hsijax
from hsijax.pretraining import settings_for
from hsijax.pretraining.trainer import effective_rank
from tests.pretraining.runs import history


@pytest.mark.parametrize(
    ("variances", "rank"), [([3, 3, 3, 0], 3), ([2, 1, 1, 0], 2**1.5), ([0, 0, 0, 0], 0)]
)
def test_the_effective_rank_counts_equal_directions_however_they_are_turned(variances, rank):
    turn = ortho_group.rvs(4, random_state=0)
    assert_allclose(effective_rank(turn * variances @ turn.T), rank, rtol=1e-6)


@pytest.mark.slow
def test_a_run_records_a_rank_at_each_validation(unbroken):
    validation, rank = history(unbroken)[:, [3, 8]].T
    assert np.array_equal(np.isnan(rank), np.isnan(validation))
    assert np.nanmin(rank) > 1 and np.nanmax(rank) <= 4


@pytest.mark.slow
def test_features_of_a_scene_with_one_direction_are_said_to_have_collapsed(tmp_path):
    rng = np.random.default_rng(0)
    light = gaussian_filter(rng.normal(size=(64, 64, 1)), (12, 12, 0))
    scene = hsijax.Scene.from_array(9 + light * [1, 2, 3], wavelengths=[500, 600, 700])
    settings = {"input": "bands", "patch": 16, "width": 16, "masking": 0, "decorrelation": 0}
    with pytest.warns(hsijax.HsijaxWarning, match=r"stage 1 have collapsed.*rank is \d\.\d of 16"):
        hsijax.pretrain("mcae", [scene], tmp_path, steps=60, settings=settings)


def test_the_published_forms_keep_the_plain_loss():
    _, settings = settings_for("smcae-paper")
    assert (settings.whitening, settings.decorrelation, settings.masking) == (0, 0, 0)
