"""Two hosts of two devices each."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from tests.processes import on_two_hosts
from tests.support import make_fields, read_band, run

RECIPE = """
views.x = ["standardize"]
classifier = { kind = "svm", C = 10, gamma = 0.05 }
smoother = { kind = "crf", weight = 3, sigma = 0.6, iterations = 2, tolerance = 0 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, (cube, truth, _) = tmp_path_factory.mktemp("hosts"), make_fields()
    np.save(folder / "cube.npy", cube)
    np.save(folder / "truth.npy", truth)
    (folder / "small.toml").write_text(RECIPE)
    return folder


@pytest.mark.slow
def test_hosts_share_the_tiles_of_a_prediction_and_one_refusal(folder, fields):
    model = hsijax.fit(fields.cube, fields.train, folder / "small.toml", estimate=False)
    hsijax.save(model, folder / "model")
    np.save(folder / "large.npy", cube := make_fields(rows=75, cols=64).cube)
    words = ["predict", folder / "model", folder / "large.npy", "-o", folder / "map"]
    on_two_hosts([*words, "--memory", "1MB"], devices=2)
    assert_array_equal(read_band(folder / "map/map.tif"), hsijax.predict(model, cube).classes)
    assert all("already holds results" in errors for errors in on_two_hosts(words, status=2))


@pytest.mark.slow
def test_hosts_share_the_trials_of_a_sweep(folder):
    words = ["sweep", folder / "cube.npy", "--labels", folder / "truth.npy", "--trials", 5]
    words += ["--recipe", folder / "small.toml", "--per-class", 10]
    on_two_hosts([*words, "-o", folder / "two"], devices=2)
    run(*words, "-o", folder / "one")
    assert (folder / "two/trials.csv").read_text() == (folder / "one/trials.csv").read_text()
