from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.classifiers.fine_tuning.crops import Crops
from hsijax.features import MeanPool
from hsijax.nn.weights import load_weights
from hsijax.stage import Halo, Pixels, Tile

pytestmark = pytest.mark.filterwarnings("ignore:.* was in the pretraining corpus")


def recipe(weights, **settings):
    encoder = {"kind": "encoder", "weights": str(weights)}
    head = {"kind": "kernel_ridge"}
    return {"classifier": {"kind": "fine_tuned", "encoder": encoder, "then": head, **settings}}


@pytest.mark.parametrize("crops", [Crops(3, 1, 2), Crops(2, 4, 2), Crops(0, 1, 2)])
def test_the_codes_of_crops_are_those_of_the_whole_tile_at_their_labels(crops):
    image = np.random.default_rng(0).normal(size=(20, 17, 2)).astype("f4")
    rows, cols = np.array([[4, 5, 13, 17, 9], [8, 9, 2, 14, 9]])
    train = Pixels(rows, cols, 0 * rows, 0 * rows, np.arange(5) < 4)
    pool, tile = MeanPool(size=5), Tile.of(np.ones((20, 17), bool))

    @jax.jit
    def run(image, tile, train):
        codes = partial(crops.codes, pool, {}, image, tile, train)
        return jax.vmap(codes)(crops.draw(jax.random.key(0), train, 30)), pool.apply(
            {}, image, tile
        )

    (codes, labels), whole = jax.device_get(run(image, tile, train))
    assert set(labels[labels >= 0]) == {0, 1, 2, 3}
    assert_allclose(codes[labels >= 0], whole[rows, cols][labels[labels >= 0]], atol=1e-5)


def test_a_step_reads_a_bounded_part_of_a_large_tile_and_a_small_one_whole():
    far = Halo(56, stride=8)
    assert Crops.of((145, 145), far, 64).number == 0
    assert Crops.of((2000, 2000), far, 64) == Crops(number=1, block=112, margin=56)


@pytest.mark.slow
def test_frozen_against_fine_tuned_is_one_sweep_and_frozen_is_the_plain_view(own_run, fields):
    view = [{"kind": "encoder", "weights": str(own_run)}, "standardize"]
    plain = {"views": {"mine": view}, "classifier": "kernel_ridge"}
    sweep = partial(hsijax.sweep, fields.cube, fields.truth, trials=2, per_class=20)
    with hsijax.ops.accelerator_path():  # where trials run under vmap
        both = sweep(recipe(own_run), grid={"classifier.steps": [0, 100]})
    frozen, tuned, _ = (row["oa"] for row in both.summary)
    assert frozen == pytest.approx(sweep(plain).summary[0]["oa"], abs=0.01)
    assert 1 - tuned < 0.8 * (1 - frozen)


def test_only_the_parameters_move_and_the_model_is_saved_with_them(own_run, fields, tmp_path):
    model = hsijax.fit(fields.cube, fields.train, recipe(own_run, steps=3, pool=3), estimate=False)
    hsijax.save(model, tmp_path / "model")
    again, before = hsijax.load(tmp_path / "model"), load_weights(own_run).stages[0]
    after = again.classifier_state["encoder"][0]["network"]["variables"]
    jax.tree.map(assert_array_equal, after["batch_stats"], before["batch_stats"])
    moves = jax.tree.map(lambda a, b: np.abs(a - b).max(), after["params"], before["params"])
    assert 0 < min(jax.tree.leaves(moves)) <= max(jax.tree.leaves(moves)) < 3 * 3e-3
    assert again.classifier_halo.pixels == 3
    assert np.mean(hsijax.predict(again, fields.cube).classes == fields.truth) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mica-mnf", "smcae-aviris"])
def test_shipped_weights_are_fine_tuned_also_where_they_need_wavelengths(name, fields):
    scene = hsijax.Scene.from_array(fields.cube, wavelengths=np.linspace(400, 2500, 12))
    own = {"classifier.encoder.stages": 1}
    model = hsijax.fit(scene, fields.train, recipe(name, steps=3), settings=own, estimate=False)
    start = model.classifier.encoder.bound(hsijax.stage.Source(wavelengths=scene.wavelengths))
    given = jax.random.key(0), (fields.cube - fields.cube.mean((0, 1))) / fields.cube.std((0, 1))
    (before,) = jax.jit(type(start).fit)(start, *given, Tile.of(np.ones((40, 30), bool)))
    pair = (one["network"] for one in (model.classifier_state["encoder"][0], before))
    moves = jax.tree.leaves(jax.tree.map(lambda a, b: np.abs(a - b).max(), *pair))
    assert 2e-3 < max(moves) < 2e-2


def test_a_stage_without_weights_is_refused(fields):
    with pytest.raises(hsijax.InputError, match="pca has no weights to fine-tune"):
        encoder = {"kind": "pca", "components": 3}
        hsijax.fit(fields.cube, fields.train, recipe("", encoder=encoder), estimate=False)
