import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from hsijax.metrics import controls
from hsijax.metrics.tasks import Task
from tests.support import make_fields


def classify(cube, labels, recipe="auto", **options):
    model = hsijax.fit(cube, labels, recipe, **options)
    return model, hsijax.predict(model, cube)


def test_in_fields_spatial_views_win_and_beat_spectra_alone():
    noisy = make_fields(noise=2.0)
    model, result = classify(noisy.cube, noisy.train)
    assert np.mean(result.classes == noisy.truth) > 0.9
    assert model.estimate["aa"] > model.estimate["controls"]["spectra"]["aa"] + 0.1


def test_in_a_town_of_single_pixels_nothing_is_smoothed(fields):
    order = np.random.default_rng(0).permutation(1200)
    cube, truth, train = (x.reshape(1200, -1)[order].reshape(x.shape) for x in fields)
    model, result = classify(cube, train)
    assert model.smoother.kind == "none"
    assert np.mean(result.classes == truth) > 0.85


def test_training_pixels_are_seeds_on_the_fitted_scene_and_on_no_other(fields):
    train = fields.train.copy()
    train[5, 7] = 300  # in the middle of a field of class 1
    settings = {"smoother.kind": "random_walk", "classifier.ridge": 10, "classifier.sharpness": 30}
    model, result = classify(fields.cube, train, settings=settings)
    assert result.classes[5, 7] == 300
    assert hsijax.predict(model, fields.cube * 1.001).classes[5, 7] == 1


def test_a_lone_pixel_uneven_classes_and_a_constant_band_give_a_map_with_warnings(fields):
    cube, train = (
        np.insert(fields.cube, 3, 7, axis=-1),
        np.where(fields.truth == 1, 1, fields.train),
    )
    train[train == 300], train[15, 20] = 0, 300
    with pytest.warns(hsijax.HsijaxWarning) as heard:
        _, result = classify(cube, train)
    text = " ".join(str(warning.message) for warning in heard)
    assert all(words in text for words in ("4 (constant)", "one pixel of class 300", "very uneven"))
    assert np.mean((result.classes == fields.truth)[fields.truth != 300]) > 0.85


def test_one_label_a_class_and_more_bands_than_labels_give_a_map():
    few = make_fields(each=1, noise=0.3)
    with pytest.warns(hsijax.HsijaxWarning) as heard:
        model, result = classify(few.cube, few.train)
    assert any("too few pixels" in str(warning.message) for warning in heard)
    assert model.estimate is None
    assert np.mean(result.classes == few.truth) > 0.85


@pytest.mark.parametrize(
    ("recipe", "settings"),
    [
        ("svm", ["classifier.gamma=0.02"]),
        ("random-forest", ["classifier.trees=40"]),
        ("svm-mrf", ["classifier.C=10"]),
        ("svm-crf", ["classifier.C=10", "classifier.gamma=0.02", "smoother.sigma=1"]),
    ],
)
def test_the_classical_recipes_map_the_fields_and_survive_saving(
    fields, tmp_path, recipe, settings
):
    model, result = classify(fields.cube, fields.train, recipe, settings=settings)
    assert np.mean(result.classes == fields.truth) > 0.8
    hsijax.save(model, tmp_path)
    assert_array_equal(hsijax.predict(hsijax.load(tmp_path), fields.cube).classes, result.classes)


def test_a_views_setting_and_the_classifier_itself_can_be_chosen(fields):
    recipe = {
        "views": {"reduced": [{"kind": "pca", "components": {"choose": [1, 4]}}]},
        "classifier": {"choose": [{"kind": "svm", "C": 1, "gamma": 1e4}, {"kind": "kernel_ridge"}]},
    }
    model = hsijax.fit(fields.cube, fields.train, recipe)
    assert model.record["choices"][0]["best"][0]["settings"] == {
        "views.reduced.0.components": 4,
        "classifier": "kernel_ridge",
    }


def test_the_position_control_copies_the_nearest_training_pixel():
    train = hsijax.Labels.from_array([[5, 0, 0, 0, 0, 9]])
    assert controls.by_position(
        Task(), train, hsijax.Labels.from_array([[0, 1, 1, 1, 1, 0]])
    ).tolist() == [
        5,
        5,
        9,
        9,
    ]


def shift_of(noise):
    """Of a rare class against a common one, in a scene that the common one fills."""
    rng, truth = np.random.default_rng(0), np.ones((40, 30), int)
    truth[:2] = 2
    cube = truth[..., None] + noise * rng.normal(size=(40, 30, 12))
    train = np.zeros_like(truth)
    train[::39, ::2] = truth[::39, ::2]
    shift = hsijax.fit(cube, train, {"classifier": "kernel_ridge"}).classifier_state["shift"]
    return shift[1] - shift[0]


def test_priors_move_toward_the_scenes_shares_only_where_classes_are_unclear():
    assert shift_of(2.5) < -0.4 < -0.1 < shift_of(0.1) < 0


def test_a_linear_discriminant_on_a_view_that_is_not_read_is_refused(fields):
    with pytest.raises(hsijax.InputError, match=r"linear.*guide"):
        hsijax.fit(fields.cube, fields.train, settings={"classifier.linear": "guide"})
