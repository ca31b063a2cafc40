import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from hsijax.metrics import controls
from hsijax.metrics.calibration import fit_temperature
from hsijax.metrics.tasks import Task
from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.pipeline.fitting.plan import make_plan
from hsijax.pipeline.fitting.preparing import PreparedScene
from hsijax.splits.holdouts import nested_folds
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


@pytest.mark.slow
def test_on_shuffled_labels_the_estimate_is_near_chance(fields):
    estimates = []
    for seed in range(6):
        train = fields.train.copy()
        train[train > 0] = np.random.default_rng(seed).permutation(train[train > 0])
        estimates.append(hsijax.fit(fields.cube, train, seed=seed).estimate["aa"])
    assert 0.12 < np.mean(estimates) < 0.35


def test_polygons_of_random_classes_score_near_chance_because_they_are_held_out_whole():
    rng, train = np.random.default_rng(0), np.zeros((40, 30), int)
    corners = [(row, col) for row in range(0, 40, 5) for col in range(0, 30, 6)]
    for (row, col), class_id in zip(corners, rng.permutation(40) % 4 + 1, strict=True):
        train[row : row + 2, col : col + 2] = class_id
    estimate = hsijax.fit(rng.normal(size=(40, 30, 12)), train).estimate
    assert estimate["grouped"]
    assert estimate["aa"] < 0.45


@pytest.mark.parametrize(
    ("recipe", "count"), [("auto", 5), ("ss-mlp-crf", 1), ("ceu-net-paper", 1)]
)
def test_no_pixel_that_scores_a_holdout_trains_it_or_chooses_for_it(fields, recipe, count):
    mosaic = Mosaic(PreparedScene(hsijax.Scene.from_array(fields.cube)))
    labels = hsijax.Labels.from_array(fields.train)
    plan = make_plan(mosaic, hsijax.load_recipe(recipe), labels, None, seed=0, estimate=True)
    classifier = hsijax.classifiers.KernelRidge()

    def places(pixels):
        return set(zip(pixels.rows[pixels.present], pixels.cols[pixels.present], strict=True))

    outer = [holdout for holdout in plan.holdouts if len(holdout.score)]
    assert len(outer) == count
    for holdout in outer:
        seen = set().union(*(places(plan.padded(inner.score)) for inner in holdout.inner))
        for examples in (plan.examples(own, classifier) for own in (holdout, *holdout.inner)):
            seen |= places(examples.train) | places(examples.validation)
        assert (len(holdout.score), len(seen)) == (8, 32)
        assert not seen & places(plan.padded(holdout.score))


def test_five_nested_folds_cost_sixteen_fits():
    everything = np.arange(40)
    plan = nested_folds(everything % 5, everything, everything, estimate=True)
    fits = [fit for holdout in plan for fit in (holdout, *holdout.inner)]
    assert (len(fits), len(set(fits))) == (31, 16)
    assert len({fit.train.tobytes() for fit in fits}) == 16


def test_the_estimate_does_not_change_the_map(fields):
    first, second = (classify(fields.cube, fields.train, estimate=flag) for flag in (True, False))
    assert second[0].estimate is None
    assert_array_equal(first[1].probabilities, second[1].probabilities)


def test_training_pixels_are_seeds_on_the_fitted_scene_and_on_no_other(fields):
    train = fields.train.copy()
    train[5, 7] = 300  # in the middle of a field of class 1
    settings = {"smoother.kind": "random_walk", "classifier.ridge": 10, "classifier.sharpness": 30}
    model, result = classify(fields.cube, train, settings=settings)
    assert result.classes[5, 7] == 300
    assert hsijax.predict(model, fields.cube * 1.001).classes[5, 7] == 1


def test_a_lone_pixel_uneven_classes_and_a_constant_band_give_a_map_with_warnings(fields):
    cube, train = fields.cube.copy(), np.where(fields.truth == 1, 1, fields.train)
    cube[..., 3], train[train == 300], train[15, 20] = 7, 0, 300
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


def test_the_temperature_undoes_a_known_overconfidence():
    rng = np.random.default_rng(0)
    logits = 2 * rng.normal(size=(4000, 5))
    truth = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    assert fit_temperature(
        3 * (logits - logits.max(axis=1, keepdims=True)), truth
    ) == pytest.approx(3, rel=0.12)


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


def shift_of(noise, **settings):
    """Of a rare class, in a scene that one class fills."""
    rng, truth = np.random.default_rng(0), np.ones((40, 30), int)
    truth[:2] = 2
    cube = truth[..., None] + noise * rng.normal(size=(40, 30, 12))
    train = np.zeros_like(truth)
    train[::39, ::2] = truth[::39, ::2]
    recipe = {"classifier": {"kind": "kernel_ridge", "balanced": True, **settings}}
    return hsijax.fit(cube, train, recipe, estimate=False).classifier_state["shift"][1]


def test_a_wary_shift_of_priors_shrinks_only_where_classes_are_clear():
    assert shift_of(0.1, wary=True) == pytest.approx(shift_of(0.1) / 16, rel=1e-4)
    assert shift_of(0.1) < -1
    assert shift_of(4.0, wary=True) == pytest.approx(shift_of(4.0))


def test_a_noisy_view_is_fitted_with_ten_times_the_ridge(fields):
    def probabilities(**settings):
        recipe = {"classifier": {"kind": "kernel_ridge", **settings}}
        return classify(fields.cube, fields.train, recipe, estimate=False)[1].probabilities

    noisy = probabilities(ridge=0.05, noisy=["spectra"])
    assert np.abs(noisy - probabilities(ridge=0.5)).max() < 1e-4
    assert np.abs(noisy - probabilities(ridge=0.05)).max() > 0.01
