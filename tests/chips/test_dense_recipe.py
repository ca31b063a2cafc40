from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax import Chips, Labels, Window
from hsijax.classifiers.segmentation.ground import Ground
from tests.chips.folders import DENSE, FIELDS, pairs, write_chips
from tests.processes import finish, launch

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")


def test_a_crop_keeps_its_mask_in_all_eight_turns_and_stays_within_its_scene():
    places = np.stack(np.indices((74, 12)), axis=-1, dtype=np.float32)
    truth = np.random.default_rng(0).integers(0, 3, places.shape[:2]) * 5
    truth[10:64] = 0
    scenes, labels = [Window(0, 0, 10, 12), Window(64, 0, 10, 12)], Labels.from_array(truth)
    ground = Ground(scenes, lambda window: places[window.slices], 2, labels, labels.classes)
    turns = Counter()
    for image, mask in ground.crops(np.random.default_rng(0), 100, 8):
        inside = ~np.isnan(image[..., 0])
        rows, cols = image[inside].astype(int).T
        assert_array_equal(mask[inside], truth[rows, cols] // 5 - 1)
        assert np.all(mask[~inside] == -1) and np.ptp(rows) < 8
        turns[*(image[4, 3] - image[3, 3]), *(image[3, 4] - image[3, 3])] += 1
    assert len(turns) == 8


@pytest.fixture(scope="module")
def model():
    chips = Chips.of(pairs("train"), pairs("val"), pairs("test"))
    return hsijax.fit(chips, recipe="dense-unet", settings=DENSE, estimate=False)


@pytest.mark.slow
def test_it_learns_from_neighbours_what_single_spectra_leave_open(model):
    pixels = hsijax.fit(Chips.of(pairs("train")), recipe={"classifier": "kernel_ridge"})
    dense, spectral = (
        np.mean([hsijax.predict(own, x, align="none").classes == y for x, y in pairs("test")])
        for own in (model, pixels)
    )
    assert dense > spectral + 0.05


@pytest.mark.slow
def test_its_tiles_have_no_seams(model, monkeypatch):
    from hsijax.pipeline.mapping import passes

    cube = np.tile(FIELDS.cube, (6, 2, 1))[:-3, :-5]  # taller than the network maps at once
    cube[100:110, 40:] = np.nan
    whole = hsijax.predict(model, cube, align="none").probabilities
    part = hsijax.predict(model, cube, align="none", window=(235, 21, 37, 30)).probabilities
    assert_allclose(part, whole[235:272, 21:51], atol=1e-4)
    within = passes.pieces_within
    monkeypatch.setattr(passes, "pieces_within", lambda _, *a, **k: within(70 * 70, *a, **k))
    assert_allclose(hsijax.predict(model, cube, align="none").probabilities, whole, atol=1e-4)


@pytest.mark.slow
def test_two_devices_train_the_network_that_one_does(model, tmp_path):
    settings = [word for key, value in DENSE.items() for word in ("--set", f"{key}={value}")]
    words = ["classify", write_chips(tmp_path / "set"), "--recipe", "dense-unet", *settings]
    finish(launch([*words, "--no-estimate", "-o", tmp_path / "out"], devices=2))
    one, two = (
        hsijax.predict(own, FIELDS.cube, align="none").probabilities
        for own in (model, hsijax.load(tmp_path / "out/model"))
    )
    assert np.abs(one - two).mean() < 0.005


@pytest.mark.slow
def test_it_starts_from_a_pretrained_view_and_learns_from_a_few_pixels_of_one_scene():
    views = {"learned": [{"kind": "encoder", "weights": "mica-mnf"}]}
    recipe = {"views": views, "classifier": "dense_unet"}
    model = hsijax.fit(FIELDS.cube, FIELDS.train, recipe, settings=DENSE, estimate=False)
    assert np.mean(hsijax.predict(model, FIELDS.cube).classes == FIELDS.truth) > 0.6


@pytest.mark.slow
def test_no_estimate_is_given_from_held_out_chips_that_have_few_of_the_classes():
    rng = np.random.default_rng(0)
    masks = [np.full((16, 16), 1 + k % 6) for k in range(18)]
    chips = Chips.of([(mask[..., None] + rng.normal(size=(16, 16, 12)), mask) for mask in masks])
    model = hsijax.fit(chips, recipe="dense-unet", settings=DENSE)
    assert model.estimate is None and "of the 6 classes" in model.withheld
