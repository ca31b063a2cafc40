"""One model from several scenes."""

import weakref
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax import Labels, Scene
from hsijax.pipeline.fitting.plan import Trial, make_plan
from hsijax.pipeline.preparation.pooled_scenes import pool_scenes
from hsijax.scene.windows import extent_of
from hsijax.splits.folds import NEVER, scene_folds
from tests.pipeline.scenes import SPATIAL, training_tile
from tests.support import make_fields, make_mixed

PLAIN = {"views": {"x": ["standardize"]}, "classifier": "kernel_ridge"}
quiet = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")


@pytest.fixture(scope="module")
def parts():
    """Four cubes of one ground, each with its truth and some labels."""
    whole = make_fields(rows=160, noise=0.5, each=40)
    return [[x[top : top + 40] for top in range(0, 160, 40)] for x in whole]


def test_scenes_that_differ_in_size_and_classes_give_one_model_that_knows_each(parts, tmp_path):
    cubes, truths, trains = ([own[0], own[1][:20, :15], own[2]] for own in parts)
    trains = [np.where(trains[0] == 10, 0, trains[0]), trains[1], None]
    hsijax.save(hsijax.fit(cubes, trains), tmp_path)
    model = hsijax.load(tmp_path)
    results = [hsijax.predict(model, cube) for cube in cubes]
    assert [result.fitted for result in results] == [True, True, False]
    assert_array_equal(results[1].trained.to_array(), trains[1])
    assert all(np.mean(r.classes == t) > 0.95 for r, t in zip(results, truths, strict=True))
    assert not model.estimate["by_scene"]


def test_the_views_that_are_fitted_on_are_those_of_each_scene_alone(parts):
    recipe = hsijax.load_recipe(SPATIAL)
    prepared, train, _ = pool_scenes(parts[0][:2], parts[2][:2], None, recipe)
    tile, (view,) = training_tile(prepared, train, recipe), recipe.views
    second = extent_of(prepared.scenes.extents, train.rows) == prepared.scenes.places.index(1)
    rows, cols, _ = tile.locate(train.take(second))
    alone, whole = parts[0][1], hsijax.stage.Tile.of(np.ones((40, 30), bool))
    for stage in view:
        alone = jax.jit(stage.apply)({}, alone, whole)
    assert_allclose(
        tile.tile((("a", view),)).views["a"][rows, cols], alone[parts[2][1] > 0], atol=1e-4
    )


@quiet
def test_classes_that_mean_something_else_in_each_scene_are_estimated_near_nothing(parts):
    cubes = [cube + 3 * k for k, cube in enumerate(parts[0])]
    ids = [np.searchsorted([1, 10, 11, 300], train) for train in parts[2]]
    trains = [(1 + (own + k) % 4) * (parts[2][k] > 0) for k, own in enumerate(ids)]
    model = hsijax.fit(cubes, trains, PLAIN)
    assert model.estimate["by_scene"] and model.estimate["oa"] < 0.3
    rows = model.record["scenes"]
    assert [row["estimate"]["pixels"] for row in rows] == [(own > 0).sum() for own in trains]
    pooled = np.average([r["estimate"]["oa"] for r in rows], weights=[r["labels"] for r in rows])
    assert pooled == pytest.approx(model.estimate["held_out"]["oa"])
    assert hsijax.fit(np.vstack(cubes), np.vstack(trains), PLAIN).estimate["oa"] > 0.6


@pytest.mark.parametrize("name", ["auto", "ss-mlp-crf", "ceu-net-paper"])
def test_no_scene_that_scores_a_holdout_trains_it_or_is_scored_to_choose(parts, name):
    recipe = hsijax.load_recipe(name)
    prepared, train, _ = pool_scenes(parts[0], parts[2], None, recipe)
    plan = make_plan(training_tile(prepared, train, recipe), Trial(recipe, train, estimate=True))
    scenes = extent_of(prepared.scenes.extents, train.rows)
    outer = [holdout for holdout in plan.holdouts if len(holdout.score)]
    assert outer
    for holdout in outer:
        seen = [holdout.train, holdout.stop, *(inner.score for inner in holdout.inner)]
        assert not {*scenes[np.concatenate(seen)]} & {*scenes[holdout.score]}


@given(st.lists(st.sets(st.integers(1, 5), min_size=1), min_size=3, max_size=12), st.integers(2, 5))
def test_folds_keep_scenes_whole_and_a_fifth_of_every_class_in_training(classes, count):
    scenes, ids = np.array([(k, c) for k, own in enumerate(classes) for c in own]).T
    folds = scene_folds(Labels.from_array(ids[None]), scenes, count)
    shared = np.sum(np.bincount(ids) > 1)
    few = shared < 2 / 3 * len({*ids}) and np.mean(np.bincount(ids)[ids] > 1) < 0.9
    assert (folds is None) == (shared < 2 or few)
    if folds is not None:
        assert all(np.mean(folds.fold[ids == c] == k) <= 0.8 for c in ids for k in range(count))
        assert all(len({*folds.fold[scenes == k]} - {NEVER}) <= 1 for k in scenes)


def test_a_class_has_one_id_by_its_name(parts):
    def named(train, names):
        ids = sum(k * (train == old) for k, old in enumerate(names, start=1))
        return Labels.from_array(ids, names=dict(enumerate(names.values(), start=1)))

    first = named(parts[2][0], {11: "water", 1: "Grass"})
    second = named(parts[2][1], {1: "grass", 10: "roof", 300: "soil"})
    model = hsijax.fit(parts[0][:2], [first, second], PLAIN, estimate=False)
    assert model.labels.names == {1: "Grass", 2: "roof", 3: "soil", 4: "water"}
    expected = np.select([parts[1][3] == k for k in (1, 10, 300, 11)], [1, 2, 3, 4])
    assert np.mean(hsijax.predict(model, parts[0][3]).classes == expected) > 0.95
    with pytest.raises(hsijax.InputError, match="with no name"):
        hsijax.fit(parts[0][:3], [first, second, parts[2][2]], PLAIN)


@quiet
def test_bands_are_matched_by_wavelength(parts):
    centres = np.linspace(400, 950, 12)
    first, second = (Scene.from_array(cube, wavelengths=centres) for cube in parts[0][:2])
    turned = Scene.from_array(parts[0][1][..., ::-1], wavelengths=centres[::-1])
    finer = Scene.from_array(
        parts[0][1].repeat(2, axis=-1), wavelengths=np.linspace(387.5, 962.5, 24)
    )
    maps = []
    for other in (second, turned, finer):
        model = hsijax.fit([first, other], parts[2][:2], PLAIN, estimate=False)
        result = hsijax.predict(model, other)
        assert result.fitted
        maps.append(result.probabilities)
    assert_allclose(maps[1:], [maps[0]] * 2, atol=1e-3)


def test_one_scene_is_open_at_a_time(parts):
    class Reader:
        def __init__(self, cube):
            self.cube = cube

        def __call__(self, window):
            return self.cube[window.slices]

    def opener(cube):
        def open_it():
            assert not open_readers
            open_readers.add(reader := Reader(cube))
            return replace(Scene.from_array(cube), reader=reader)

        return open_it

    open_readers = weakref.WeakSet()
    assert hsijax.fit([*map(opener, parts[0])], parts[2], PLAIN).estimate["oa"] > 0.9


def test_every_cube_that_cannot_be_used_is_named(parts, tmp_path):
    cubes = [parts[0][0], tmp_path / "gone.tif", parts[0][1][..., :5], parts[0][2]]
    with pytest.raises(hsijax.InputError, match=r"(?s)2 of 4.*gone\.tif.*cube 3 has 5"):
        hsijax.fit(cubes, [parts[2][0], None, None, parts[2][2]])
    with pytest.raises(hsijax.InputError, match="4 scenes, and labels for 1"):
        hsijax.fit(parts[0], parts[2][0])
    with pytest.raises(hsijax.InputError, match="None of the 2 cubes"):
        hsijax.fit(parts[0][:2], [None, 0 * parts[2][1]])


def test_validation_labels_may_have_a_scene_of_their_own(parts):
    validation = [None, parts[2][1]]
    model = hsijax.fit(parts[0][:2], [parts[2][0], None], validation_labels=validation)
    choice = model.record["choices"][0]
    assert (choice["basis"], choice["pixels"]) == ("validation labels", (validation[1] > 0).sum())


@quiet
def test_several_classes_a_pixel_are_learned_from_several_scenes():
    cubes, truths, trains = (np.split(x, 3) for x in make_mixed(rows=60))
    recipe = {"classifier": {"kind": "independent", "base": "kernel", "landmarks": 32}}
    model = hsijax.fit(cubes, trains, recipe)
    assert all(row["estimate"]["hamming_loss"] < 0.1 for row in model.record["scenes"])
    assert np.mean(hsijax.predict(model, cubes[2]).classes == truths[2]) > 0.9
