"""Labelled materials that lie far outside the range of the rest of a scene."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax import HsijaxWarning, Labels, Scene
from hsijax.bands.sample import sample_with_windows
from hsijax.pipeline.fitting.fit import fit_trials
from hsijax.pipeline.fitting.plan import Trial
from hsijax.pipeline.preparation.prepared_scene import prepare
from tests.pipeline.scenes import training_tile

RAMP = np.linspace(0, 1, 12)
BRIGHT = np.stack([0.05 + 0 * RAMP, 0.3 + 0.5 * RAMP, 0.8 - 0.5 * RAMP])
DARK = np.stack([0.9 + 0 * RAMP, 0.1 + 0.1 * RAMP, 0.2 - 0.1 * RAMP])


class Belt(NamedTuple):
    cube: np.ndarray
    truth: np.ndarray
    train: np.ndarray

    def is_mapped_by(self, model):
        return (hsijax.predict(model, self.cube).classes == self.truth).all()


def make_belt(spectra=BRIGHT, shape=(40, 30), seed=0):
    """Ten grains of two materials, of which the first four are labelled."""
    rng = np.random.default_rng(seed)
    truth, train = np.ones(shape, int), np.zeros(shape, int)
    train[::10, ::10] = 1
    grains = rng.choice(np.flatnonzero(train == 0), 10, replace=False)
    truth.flat[grains] = 2 + np.arange(10) % 2
    train.flat[grains[:4]] = truth.flat[grains[:4]]
    cube = spectra[truth - 1] + rng.normal(0, 0.005, (*shape, 12))
    return Belt(cube.astype(np.float32), truth, train)


def prepared_for(cube, train):
    labels, first = Labels.from_array(train), prepare(Scene.from_array(cube))
    return first.allowing(first.allowance_for(labels)), labels


@pytest.mark.parametrize("spectra", [BRIGHT, DARK], ids=["bright", "dark"])
def test_rare_materials_are_told_apart_also_by_the_saved_model(spectra, tmp_path):
    belt = make_belt(spectra)
    hsijax.save(hsijax.fit(belt.cube, belt.train, estimate=False), tmp_path)
    model = hsijax.load(tmp_path)
    assert belt.is_mapped_by(model) and make_belt(spectra, seed=1).is_mapped_by(model)


def test_a_saturated_pixel_is_still_clipped_and_kept_out_of_the_statistics():
    cube, truth, train = make_belt()
    cube[1, 1] = 65535
    prepared, _ = prepared_for(cube, train)
    assert_array_equal(prepared.sample.image[truth > 1], cube[truth > 1])
    assert np.argwhere(~prepared.ordinary).tolist() == [[1, 1]]
    assert prepared.sample.image.max() < 10


def test_a_rare_kind_within_a_class_is_not_clipped():
    cube, truth, _ = make_belt()
    prepared, labels = prepared_for(cube, np.where(np.arange(30) < 15, 1, 2) + 0 * truth)
    assert_array_equal(prepared.spectra(labels).image[:, 0], cube.reshape(-1, 12))


def test_a_lone_spike_under_a_label_is_taken_for_saturation(fields):
    cube = fields.cube.copy()
    cube[*np.argwhere(fields.train)[3], 3:5] = 65535
    with pytest.warns(HsijaxWarning, match="spikes .* at 1 of the labelled pixels"):
        model = hsijax.fit(cube, fields.train, estimate=False)
    assert model.bands.fences[1].max() < 50


def test_a_cached_scene_gives_the_same_model_whatever_was_labelled_before():
    cube, _, train = make_belt()
    halves = np.where(train == 1, 1 + (np.arange(30) > 5), 0)
    scene = hsijax.cached(cube)
    for labels in (halves, train, halves):
        again = hsijax.predict(hsijax.fit(scene, labels, estimate=False), scene)
        fresh = hsijax.predict(hsijax.fit(cube, labels, estimate=False), cube)
        assert_allclose(again.probabilities, fresh.probabilities, atol=1e-4)


def test_materials_that_only_the_second_scene_has_are_told_apart():
    empty, belt = make_belt(BRIGHT[[0, 0, 0]], seed=1), make_belt()
    labels = [np.where(empty.train == 1, 1, 0), belt.train]
    assert belt.is_mapped_by(hsijax.fit([empty.cube, belt.cube], labels, estimate=False))


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
@pytest.mark.parametrize("constant", [False, True])
def test_a_band_in_which_only_labels_outside_the_sample_differ_counts(constant):
    cube, train = make_belt(BRIGHT[[0, 0, 0]], (520, 510)).cube, np.zeros((520, 510), int)
    if constant:
        cube[..., 7] = 0.05
    sampled = {own.row for own in sample_with_windows(Scene.from_array(cube))[1] if not own.col}
    row = min({*range(0, 520, 32)} - sampled)
    train[row, :8], cube[row, :4, 7] = [1, 1, 1, 1, 2, 2, 2, 2], 0.9
    prepared, labels = prepared_for(cube, train)
    assert_array_equal(prepared.spectra(labels).image[:, 0], cube[row, :8])
    counted = prepared.sample.image[prepared.ordinary]
    assert counted.var(axis=0).argmax() == 7 and counted[:, 7].max() == np.float32(0.9)


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_every_trial_of_a_sweep_tells_rare_materials_apart():
    cube, truth, _ = make_belt()
    recipe = {"views": {"x": ["unshaded_mnf"]}, "classifier": "kernel_ridge"}
    rows = hsijax.sweep(cube, truth, recipe, per_class=3, trials=2).rows
    assert [row["aa"] for row in rows if row["recipe"] == "custom"] == [1, 1]


def test_only_a_trials_own_labels_widen_its_clipping_limits():
    cube, truth, train = make_belt()
    recipe = hsijax.load_recipe({"classifier": "kernel_ridge"})
    tile = training_tile(prepare(Scene.from_array(cube)), Labels.from_array(truth), recipe)
    halves = np.where(train == 1, 1 + (np.arange(30) > 5), 0)
    trials = [Trial(recipe, Labels.from_array(own)) for own in (halves, train)]
    belt, grains = (model.bands.fences[1].max() for model, _ in fit_trials(tile, trials))
    assert belt < 0.2 and grains > cube.max()


def test_a_stored_model_keeps_its_clipping_limits():
    stored = Path(__file__).parents[1] / "stored"
    found = [hsijax.load(stored / f"model-{k}/corrected").bands.reach for k in (3, 6)]
    assert found == [3, 12]
