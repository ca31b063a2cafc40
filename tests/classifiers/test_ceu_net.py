"""Kept in one file, so that one worker compiles the small networks."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.classifiers import CEUNet, SingleUNet
from hsijax.conformance import Case
from hsijax.pipeline.stage_calls import call
from hsijax.stage import Examples, Pixels

KEY = jax.random.key(0)
SMALL = {"widths": (8, 8), "epochs": 4, "least_steps": 0, "batch_size": 8}
QUICK = {"kind": "ceu_net", "widths": [16], "epochs": 40, "least_steps": 0, "batch_size": 16}
QUICK |= {"learning_rate": 0.02}
ONE_PER_CLASS = pytest.mark.filterwarnings("ignore:Cluster . of")


def close(a, b):
    jax.tree.map(lambda x, y: assert_allclose(x, y, atol=2e-4), a, b)


@pytest.fixture(scope="module")
def stack():
    stage = CEUNet(**SMALL, balanced=False)  # balance would count the labels of other clusters too
    _, tile, examples = Case(stage).inputs
    return stage, tile, examples, call(stage, "fit", KEY, tile, examples)


def test_an_expert_in_the_stack_equals_a_unet_trained_alone_on_its_cluster(stack):
    stage, tile, examples, state = stack
    train, means = examples.train, np.array(state["mixture"][1][0])
    points = tile.views["image"][train.rows, train.cols]
    nearest = np.square(points[:, None] - means).sum(axis=-1).argmin(axis=1)
    sizes = np.bincount(nearest[train.present])
    assert -(-sizes[0] // 8) != -(-sizes[1] // 8), "the experts should take unequal steps"
    alone = jax.jit(lambda key, own: stage.train(key, stage.padded(tile), own, 3, 0.5))
    for k, key in enumerate((KEY, jax.random.fold_in(KEY, 1))):
        own = train.present & (nearest == k)
        # Others are moved and mislabelled, which must reach no loss and no batch statistic.
        moved = train._replace(
            rows=np.where(own, train.rows, 0), classes=np.where(own, train.classes, 0), present=own
        )
        close(alone(key, moved), jax.tree.map(lambda x, k=k: x[k], state["variables"]))


def test_each_pixel_is_predicted_by_its_own_expert_only(stack):
    stage, tile, _, state = stack
    means = np.array(state["mixture"][1][0])
    first = np.square(tile.views["image"][..., None, :] - means).sum(axis=-1).argmin(axis=-1) == 0
    spoilt = jax.tree.map(lambda x: x.at[1].set(np.nan), state["variables"])
    found = np.array(call(stage, "apply", state | {"variables": spoilt}, tile))
    assert_array_equal(np.isfinite(found[..., 0])[tile.valid], first[tile.valid])


@pytest.mark.slow
def test_one_cluster_is_the_single_unet(stack):
    _, tile, examples, _ = stack
    found = [
        call(stage, "apply", call(stage, "fit", KEY, tile, examples), tile)
        for stage in (CEUNet(clusters=1, **SMALL), SingleUNet(**SMALL))
    ]
    close(*found)


@pytest.mark.parametrize("weights", ["abundance", "random"])
def test_loss_weights_sum_to_one(stack, weights):
    stage, tile, examples, _ = stack
    stage = replace(stage, loss_weights=weights)
    found = jax.jit(lambda *given: stage.fit(KEY, *given)["loss_weight"])(tile, examples)
    shares = np.sum(stack[3]["labels"], axis=1) / examples.train.present.sum()
    assert found.sum() == pytest.approx(1)
    assert np.allclose(found, shares) == (weights == "abundance")


@pytest.mark.parametrize(("patching", "expected"), [("majority", [1, 2]), ("exclusive", [2])])
def test_a_block_takes_the_class_of_its_labels(patching, expected):
    rows, cols, classes = np.array([[0, 1, 2, 4, 5, 5], [0, 1, 2, 7, 8, 8], [0, 1, 1, 2, 2, 0]])
    train = Pixels(rows, cols, classes, rows, np.arange(6) < 5)
    blocks = SingleUNet(patch=3, patching=patching).targets(Examples(train, train, 3))
    assert blocks.classes[blocks.present].tolist() == expected
    assert (blocks.rows[blocks.present][-1], blocks.cols[blocks.present][-1]) == (4, 7)


def test_a_map_of_blocks_lies_on_the_cubes_grid_also_in_tiles(fields):
    stage = QUICK | {"kind": "unet", "patch": 4, "patching": "majority"}
    model = hsijax.fit(fields.cube, fields.truth, {"classifier": stage}, estimate=False)
    found = hsijax.predict(model, fields.cube).classes
    assert_array_equal(found, found[::4, ::4].repeat(4, axis=0).repeat(4, axis=1)[:, :30])
    assert np.mean(found == fields.truth) > 0.75
    assert_array_equal(hsijax.predict(model, fields.cube, memory="500kB").classes, found)


@pytest.mark.slow
@ONE_PER_CLASS
def test_the_map_is_trained_on_every_label_and_k_is_chosen_on_others(fields):
    recipe = {"classifier": QUICK | {"clusters": {"choose": [1, 2]}}}
    model = hsijax.fit(fields.cube, fields.train, recipe)
    assert model.record["labels"] == {"given": 40, "trained": 40}
    assert model.estimate["pixels"] == model.record["choices"][0]["pixels"] == 8
    assert np.mean(hsijax.predict(model, fields.cube).classes == fields.truth) > 0.8


@pytest.mark.slow
@ONE_PER_CLASS
def test_experts_and_trials_under_one_vmap_give_the_scores_of_each_alone(fields):
    def scores(batch):
        design = {"per_class": 10, "trials": 2, "batch": batch}
        rows = hsijax.sweep(fields.cube, fields.truth, {"classifier": QUICK}, **design).rows
        return [row["oa"] for row in rows]

    assert_allclose(scores(4), scores(1), atol=0.003)


def test_given_clusters_that_are_empty_tiny_or_pure_still_give_a_full_map(fields, tmp_path):
    pytest.importorskip("rasterio")  # the clusters are a file
    clusters = np.where(fields.truth == 1, 1, 2)
    clusters[(fields.train == 0) & (np.arange(40)[:, None] > 36)] = 3
    for class_id in (10, 11):
        clusters[*np.argwhere(fields.train == class_id)[0]] = 4
    np.save(tmp_path / "clusters.npy", clusters - 1)  # from 0, as scikit-learn numbers them
    views = {
        "a": "standardize",
        "k": {"kind": "cluster_map", "path": str(tmp_path / "clusters.npy")},
    }
    recipe = {"views": views, "classifier": QUICK | {"clusters": 4, "given": "k"}}
    with pytest.warns(hsijax.HsijaxWarning) as caught:
        model = hsijax.fit(fields.cube, fields.train, recipe, estimate=False)
    heard = " ".join(str(warning.message) for warning in caught)
    for text in ("1 of 4 has labels of one class", "3 of 4 has no label", "4 of 4 has very few"):
        assert text in heard
    assert model.record["classifier"]["labels in each cluster"] == [10, 28, 0, 2]
    for cube, truth in ((fields.cube, fields.truth), (fields.cube[::-1], fields.truth[::-1])):
        result = hsijax.predict(model, cube)
        assert_allclose(result.probabilities.sum(axis=-1), 1, atol=1e-4)
        assert np.mean(result.classes == truth) > 0.7


def test_too_many_clusters_or_components_are_refused_with_the_numbers(fields):
    with pytest.raises(hsijax.InputError, match="41 clusters of only 40 training labels"):
        hsijax.fit(fields.cube, fields.train, {"classifier": QUICK | {"clusters": 41}})
    with pytest.raises(hsijax.InputError, match="cae_3d asks for 30 components of only 12 bands"):
        hsijax.fit(fields.cube, fields.train, {"views": {"a": "cae_3d"}, "classifier": "svm"})


def test_a_given_clustering_with_no_other_view_is_refused():
    views = {"k": {"kind": "cluster_map", "path": "zones.tif"}}
    with pytest.raises(hsijax.InputError, match="no view to learn from"):
        hsijax.load_recipe({"views": views, "classifier": QUICK | {"given": "k"}})


def test_a_class_that_owns_no_block_is_warned_of(fields):
    labels = fields.truth.copy()
    labels[3, 3] = 7
    classifier = {"kind": "unet", "patch": 5, "patching": "majority", **SMALL, "widths": [4]}
    with pytest.warns(hsijax.HsijaxWarning) as caught:
        hsijax.fit(fields.cube, labels, {"classifier": classifier}, estimate=False)
    assert any("1 of the 5 classes own no block" in str(w.message) for w in caught)
