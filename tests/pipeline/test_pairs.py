"""Stages of different papers in one recipe: fitted, saved, and applied in tiles."""

import numpy as np
import pytest

import hsijax
from tests.stages import SMALL


def stage(kind, **settings):
    return {"kind": kind, **SMALL.get(kind, {}), **settings}


TRAINED = {"epochs": 20, "learning_rate": 0.02, "dropout": 0}
PAIRS = {
    "ssae svm vote": (
        ["standardize", stage("ssae", hidden=[8], iterations=20, pixels=300), "standardize"],
        stage("svm", C=10, gamma=0.1),
        stage("superpixel_vote", cell=6),
    ),
    "cae lgc edges": (
        [stage("cae_2d", steps=200, learning_rate=0.02)],
        stage("lgc", alpha=0.8),
        stage("edge_crf", weight=10),
    ),
    "mica forest crf": (
        ["mica", "mean_pool", stage("pca", components=8)],
        stage("random_forest", trees=30),
        stage("crf", weight=5, sigma=1),
    ),
    "edges experts mrf": (
        [stage("mnf"), stage("edge_preserving", sigma=3), "standardize"],
        stage("ceu_net", widths=[16], **TRAINED),
        stage("mrf", cost=1),
    ),
    "pooled hsinet walk": (
        [stage("pca"), stage("mean_pool", size=3)],
        stage("hsinet_crf", warm_steps=200, steps=2),
        stage("random_walk", guide="features", prior=0.3),
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
@pytest.mark.parametrize("name", PAIRS)
def test_a_pairing_that_no_paper_tried_maps_a_scene(name, fields, tmp_path):
    chain, classifier, smoother = PAIRS[name]
    recipe = {"views": {"features": chain}, "classifier": classifier, "smoother": smoother}
    hsijax.save(hsijax.fit(fields.cube, fields.train, recipe, estimate=False), tmp_path)
    model, long = hsijax.load(tmp_path), np.tile(fields.cube, (8, 1, 1))
    long[100:110, :9] = np.nan
    whole, tiled = (hsijax.predict(model, long, memory=size) for size in ("2GB", "1kB"))
    assert np.mean(whole.classes == np.tile(fields.truth, (8, 1))) > 0.6  # chance is 0.25
    assert np.mean(tiled.classes == whole.classes) > 0.99
    assert (tiled.valid == np.isfinite(long[..., 0])).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_the_hsinet_recipes_run_in_one_sweep(fields):
    def small(name, key, settings):
        tree = hsijax.load_recipe(name, {f"{key}.{k}": v for k, v in settings.items()}).tree
        return hsijax.Recipe(name, tree)

    recipes = [
        small("hsinet-crf", "classifier", SMALL["hsinet_crf"] | {"warm_steps": 200}),
        small("hsinet-lgc", "views.learned.hsinet", SMALL["hsinet"] | {"features": 8, "width": 8}),
    ]
    rows = hsijax.sweep(fields.cube, fields.truth, recipes, per_class=10, trials=2).rows
    for name in ("hsinet-crf", "hsinet-lgc"):
        scores = [row["oa"] for row in rows if row["recipe"] == name]
        assert len(scores) == 2 and min(scores) > 0.4  # chance is 0.25
