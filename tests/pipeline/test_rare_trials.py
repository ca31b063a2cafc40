"""Sweeps on a scene with labelled materials that lie far outside the range of the rest."""

import numpy as np
import pytest

import hsijax
from hsijax import Labels, Scene
from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.pipeline.fitting.prepared_scene import PreparedScene
from tests.pipeline.test_rare_materials import make_belt


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_every_trial_tells_rare_materials_apart():
    cube, truth, _ = make_belt()
    rows = hsijax.sweep(cube, truth, recipes=["auto"], per_class=3, trials=2).rows
    assert [row["aa"] for row in rows if row["recipe"] == "auto"] == [1, 1]


def test_only_a_trials_own_labels_widen_its_clipping_limits():
    cube, truth, train = make_belt()
    mosaic = Mosaic(PreparedScene(Scene.from_array(cube)), Labels.from_array(truth))
    trials = {"belt": np.where(train == 1, 1, 0), "grains": train}
    groups = mosaic.groups({name: [Labels.from_array(own)] for name, own in trials.items()})
    brightest = {name: own.prepared.sample.image.max() for own, (name,) in groups}
    assert brightest["belt"] < 0.2 and brightest["grains"] == cube.max()
