import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsijax
from hsijax.features import MICA, StackedMCAE
from hsijax.features.self_taught.inputs import resampling
from hsijax.nn.weights import load_weights, shipped_names
from hsijax.pipeline.stage_calls import call
from hsijax.stage import Source, Tile
from tests.support import make_fields, run

PARAMS = Path(__file__).parents[2] / "params"


def features(stage, cube, source=None):
    tile = Tile.of(np.ones(cube.shape[:2], bool))
    state = call(stage.bound(source or Source()), "fit", jax.random.key(0), cube, tile)
    return state, np.asarray(call(stage, "apply", state, cube, tile))


def test_shipped_weights_are_small_have_cards_and_never_saw_indian_pines():
    assert shipped_names() == ["mica-mnf", "scae-mnf", "smcae-aviris", "smcae-mnf"]
    assert sum(path.stat().st_size for path in PARAMS.rglob("*")) < 40e6
    for name in shipped_names():
        assert name in (PARAMS / name / "README.md").read_text()
        assert all(cube["shape"][:2] != [145, 145] for cube in load_weights(name).cubes)


def test_joined_weights_give_each_sets_features_side_by_side(fields):
    one = features(MICA(), fields.cube)[1]
    both = features(MICA(weights=("mica-mnf", "mica-mnf")), fields.cube)[1]
    assert_allclose(both, np.concatenate([one, one], axis=-1), atol=1e-5)


@pytest.mark.slow
def test_a_whole_stack_on_a_window_with_its_halo_nearly_equals_the_scenes():
    cube, stage = make_fields(rows=192, cols=16).cube, StackedMCAE()
    state, whole = features(stage, cube)
    halo = stage.halo(state).pixels
    window = cube[80 - halo : 104 + halo]
    part = call(stage, "apply", state, window, Tile.of(np.ones(window.shape[:2], bool)))
    assert_allclose(part[halo:-halo], whole[80:104], atol=5e-3)


def test_bands_are_resampled_to_the_weights_sensor_and_missing_ones_are_named():
    sensor = {"wavelengths": [500.0, 600.0, 2000.0], "widths": [30.0, 30.0, 30.0]}
    centres = np.arange(400.0, 900, 5)
    with pytest.warns(hsijax.HsijaxWarning, match="does not cover 1 of the 3 bands"):
        matrix = resampling(Source(None, centres, np.full(100, 5.0)), sensor, "them")
    assert_allclose(centres @ matrix, [500, 600, 0], atol=0.5)


def test_weights_on_bands_need_wavelengths(fields):
    with pytest.raises(hsijax.InputError, match="needs its wavelengths"):
        features(StackedMCAE(weights="smcae-aviris"), fields.cube)


@pytest.mark.parametrize("recipe", ["susa-paper", "earthmapper-paper"])
def test_a_published_recipe_prints_the_command_that_trains_its_weights(fields, recipe):
    with pytest.raises(hsijax.InputError, match="hsijax pretrain smcae-paper"):
        hsijax.fit(fields.cube, fields.train, recipe)
    assert "hsijax pretrain smcae-paper" in run("recipes", recipe).stdout


def test_missing_damaged_newer_and_unsuitable_weights_are_refused(tmp_path):
    with pytest.raises(hsijax.InputError, match=r"does not exist.*smcae-mnf"):
        load_weights(tmp_path / "absent")
    with pytest.raises(hsijax.InputError, match="are of mica"):
        StackedMCAE(weights="mica-mnf").bound(Source())
    folder = shutil.copytree(PARAMS / "mica-mnf", tmp_path / "copy")
    (folder / "weights.npz").write_bytes(b"PK")
    with pytest.raises(hsijax.InputError, match="does not match its checksum"):
        load_weights(folder)
    manifest = json.loads((folder / "weights.json").read_text()) | {"format_version": 99}
    (folder / "weights.json").write_text(json.dumps(manifest))
    with pytest.raises(hsijax.InputError, match="Upgrade hsijax"):
        load_weights(folder)


def test_a_sweep_does_not_resume_with_other_weights_in_the_same_folder(fields, tmp_path):
    folder = shutil.copytree(PARAMS / "mica-mnf", tmp_path / "weights")
    recipe = {
        "views": {"learned": [{"kind": "mica", "weights": str(folder)}]},
        "classifier": {"kind": "svm", "C": 10, "gamma": 0.01},
    }
    design = {"per_class": 5, "trials": 1, "output": tmp_path / "out"}
    hsijax.sweep(fields.cube, fields.truth, recipe, **design)
    manifest = json.loads((folder / "weights.json").read_text()) | {"seed": 1}
    (folder / "weights.json").write_text(json.dumps(manifest))
    with pytest.raises(hsijax.InputError, match="weights_checksums"):
        hsijax.sweep(fields.cube, fields.truth, recipe, **design)
