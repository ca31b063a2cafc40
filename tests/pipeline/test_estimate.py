import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from hsijax.metrics.calibration import temperature_for
from hsijax.metrics.map_accuracy import map_accuracy
from hsijax.pipeline.fitting.plan import Trial, make_plan
from hsijax.pipeline.preparation.prepared_scene import prepare
from hsijax.report.verdict import accuracy_words
from hsijax.splits.holdouts import cross_validation
from tests.pipeline.scenes import training_tile
from tests.support import make_fields

CORNERS = [(row, col) for row in range(0, 40, 10) for col in (0, 15)]  # of the fields, two a class


def patches(truth, corners, side=4):
    train = np.zeros_like(truth)
    for row, col in corners:
        window = np.s_[row + 3 : row + 3 + side, col + 5 : col + 5 + side]
        train[window] = truth[window]
    return train


def unlike_fields(seed):
    """Each field has a spectrum of its own beside its class's, so neighbours flatter each other."""
    fields, rng = make_fields(noise=0.3, seed=seed), np.random.default_rng(seed)
    own = np.kron(rng.normal(size=(4, 2, 12)), np.ones((10, 15, 1)))
    return fields._replace(cube=(fields.cube + 2 * own).astype(np.float32))


def test_with_one_patch_a_class_it_is_withheld_and_says_what_to_label(fields):
    labels = hsijax.Labels.from_array(patches(fields.truth, CORNERS[:4]), names={10: "reeds"})
    model = hsijax.fit(fields.cube, labels)
    assert model.estimate is None
    assert "separate places" in model.withheld
    assert "reeds" in model.withheld


def test_it_names_only_the_classes_that_lack_a_second_place(fields):
    model = hsijax.fit(fields.cube, patches(fields.truth, CORNERS[:6]))
    twice = fields.truth[20, ::15]
    assert {*map(int, re.findall(r"class (\d+)", model.withheld))} == {*model.classes} - {*twice}


def test_with_two_patches_a_class_it_is_given_and_its_interval_holds_the_truth(fields):
    model = hsijax.fit(fields.cube, train := patches(fields.truth, CORNERS))
    found = hsijax.predict(model, fields.cube).classes
    true = hsijax.metrics.score(fields.truth[train == 0], found[train == 0]).aa
    low, high = model.estimate["intervals"]["aa"]
    assert (model.withheld, model.estimate["places"]) == (None, [2, 2, 2, 2])
    assert low < min(true, model.estimate["aa"]) <= max(true, model.estimate["aa"]) <= high


def test_clicks_that_lie_close_together_are_one_place():
    large, train = make_fields(rows=60, cols=60, each=0), np.zeros((60, 60), int)
    for row, col in CORNERS[:4]:
        window = np.s_[row + 2 : row + 8 : 2, col + 4 : col + 10 : 2]
        train[window] = large.truth[window]
    assert hsijax.fit(large.cube, train).estimate is None


def test_where_one_field_says_nothing_of_the_next_the_estimate_is_low():
    unlike = unlike_fields(0)
    estimate = hsijax.fit(unlike.cube, patches(unlike.truth, CORNERS)).estimate
    assert estimate["held_out"]["aa"] < 0.6
    assert estimate["intervals"]["aa"][0] < 0.5


def test_a_patch_and_a_click_for_each_class_give_a_high_estimate_and_a_sure_map(fields):
    train = patches(fields.truth, CORNERS[:4], side=6)
    for row, col in CORNERS[4:]:
        train[row + 5, col + 7] = fields.truth[row + 5, col + 7]
    model = hsijax.fit(fields.cube, train)
    result = hsijax.predict(model, fields.cube)
    true = np.mean(result.classes == fields.truth)
    assert true > 0.9
    assert model.estimate["aa"] == pytest.approx(true, abs=0.1)
    assert result.confidence.mean() == pytest.approx(true, abs=0.1)


@pytest.mark.slow
def test_on_shuffled_labels_the_interval_reaches_down_to_chance(fields):
    estimates = []
    for seed in range(6):
        train = fields.train.copy()
        train[train > 0] = np.random.default_rng(seed).permutation(train[train > 0])
        estimate = hsijax.fit(fields.cube, train, seed=seed).estimate
        estimates.append([estimate["held_out"]["aa"], estimate["intervals"]["aa"][0]])
    held_out, low = np.mean(estimates, axis=0)
    assert 0.12 < held_out < 0.35
    assert low < 0.25


def test_polygons_of_random_classes_score_near_chance_because_they_are_held_out_whole():
    rng, train = np.random.default_rng(0), np.zeros((40, 30), int)
    corners = [(row, col) for row in range(0, 40, 5) for col in range(0, 30, 6)]
    for (row, col), class_id in zip(corners, rng.permutation(40) % 4 + 1, strict=True):
        train[row : row + 2, col : col + 2] = class_id
    estimate = hsijax.fit(rng.normal(size=(40, 30, 12)), train).estimate
    assert estimate["places"] == [10] * 4
    assert estimate["aa"] < 0.45


def plan_for(cube, labels, name):
    recipe, prepared = hsijax.load_recipe(name), prepare(hsijax.Scene.from_array(cube))
    return make_plan(training_tile(prepared, labels, recipe), Trial(recipe, labels, estimate=True))


@pytest.mark.parametrize(
    ("recipe", "count"), [("auto", 5), ("ss-mlp-crf", 1), ("ceu-net-paper", 1)]
)
def test_no_pixel_that_scores_a_holdout_trains_it_or_is_scored_to_choose(fields, recipe, count):
    labels = hsijax.Labels.from_array(fields.train)
    plan = plan_for(fields.cube, labels, recipe)
    outer = [holdout for holdout in plan.holdouts if len(holdout.score)]
    assert len(outer) == count
    for holdout in outer:
        seen = {*holdout.train, *holdout.stop}.union(*(inner.score for inner in holdout.inner))
        assert seen == set(range(40)) - set(holdout.score)


def test_a_costly_recipe_holds_out_a_place_of_every_class(fields):
    labels = hsijax.Labels.from_array(patches(fields.truth, CORNERS))
    plan = plan_for(fields.cube, labels, "unet")
    assert labels.take(plan.holdouts[-1].score).counts == dict.fromkeys(labels.counts, 16)


@pytest.mark.parametrize("estimate", [False, True])
def test_five_folds_cost_six_fits_with_or_without_the_estimate(estimate):
    everything = np.arange(40)
    plan = cross_validation(everything % 5, everything, everything, estimate)
    fits = [fit for holdout in plan for fit in (holdout, *holdout.inner)]
    assert len(set(fits)) == len({fit.train.tobytes() for fit in fits}) == 6


def test_the_estimate_changes_neither_the_map_nor_its_confidence(fields):
    first, second = (hsijax.fit(fields.cube, fields.train, estimate=flag) for flag in (True, False))
    assert (second.estimate, second.withheld) == (None, None)
    assert_array_equal(*(hsijax.predict(m, fields.cube).probabilities for m in (first, second)))


@pytest.mark.parametrize("count", [2, 3])
def test_the_order_of_the_cubes_changes_nothing(count):
    scenes = [make_fields(noise=2.5, each=3, seed=0)]
    for seed in range(1, count):
        rng = np.random.default_rng(seed)
        cube = scenes[0].cube + rng.normal(size=scenes[0].cube.shape).astype(np.float32)
        scenes.append(make_fields(each=3, seed=seed)._replace(cube=cube))
    first, second = (
        hsijax.fit([own.cube for own in order], [own.train for own in order])
        for order in (scenes, scenes[::-1])
    )
    assert first.estimate == second.estimate
    assert first.estimate["by_scene"] == (count == 3)
    scores = ([row["estimate"] for row in model.record["scenes"]] for model in (first, second))
    assert next(scores) == next(scores)[::-1]
    assert_array_equal(*(hsijax.predict(m, scenes[0].cube).probabilities for m in (first, second)))


def test_with_suggested_labels_it_says_so_and_its_interval_reaches_higher():
    noisy = make_fields(noise=4.0)
    plain, asked = (
        hsijax.fit(noisy.cube, hsijax.Labels.from_array(noisy.train, suggested=flag)).estimate
        for flag in (False, True)
    )
    assert ["suggested" in accuracy_words(own) for own in (plain, asked)] == [False, True]
    assert asked["intervals"]["aa"][0] == plain["intervals"]["aa"][0]
    assert asked["intervals"]["aa"][1] > plain["intervals"]["aa"][1]


def accuracy_with(places, pixels=10):
    """Of a map that is 75 % sure of both classes, and whose held-out labels are half right."""
    logits = np.log(np.array([[3.0, 1.0], [1.0, 3.0]]))
    count = 2 * places * pixels
    index = np.arange(count)
    return map_accuracy(logits, 2 * index // count, index // pixels, index % 2 == 0)


def test_more_places_narrow_the_interval_and_outvote_the_map_but_more_pixels_do_not():
    few, many, large = accuracy_with(8), accuracy_with(98), accuracy_with(8, pixels=100)
    assert few.headline["aa"] == pytest.approx((8 * 0.5 + 2 * 0.75) / 10, abs=1e-4)
    assert many.headline["aa"] == pytest.approx((98 * 0.5 + 2 * 0.75) / 100, abs=1e-4)
    assert np.ptp(many.intervals()["aa"]) < 0.75 * np.ptp(few.intervals()["aa"])
    assert large.intervals() == few.intervals()


def test_the_temperature_undoes_a_known_overconfidence_and_never_flattens():
    rng = np.random.default_rng(0)
    logits = 2 * rng.normal(size=(4000, 5))
    right = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1) == logits.argmax(axis=1)
    given = 3 * (logits - logits.max(axis=1, keepdims=True))
    assert temperature_for(given, right.mean()) == pytest.approx(3, rel=0.1)
    confidence = 1 / np.exp(given / temperature_for(given, 0.0)).sum(axis=1)
    assert confidence.mean() > 0.35
    assert confidence.std() > 0.05
