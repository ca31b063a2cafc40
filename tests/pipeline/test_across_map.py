import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsijax
from hsijax import Labels
from hsijax.splits.distances import distances, distant_folds, places_of

PLAIN = {"classifier": "kernel_ridge"}


@given(st.integers(0, 1000), st.integers(2, 6), st.floats(1, 40))
def test_folds_never_score_what_they_train_on_and_train_every_class(seed, classes, far):
    rng = np.random.default_rng(seed)
    labels = Labels.from_array(
        rng.integers(1, classes + 1, (30, 30)) * (rng.random((30, 30)) < 0.06)
    )
    folds = distant_folds(labels, np.arange(len(labels)), far * rng.random(50), 5)
    assert sum(fold.score.astype(int) for fold in folds).max() == 1
    for train, score in folds:
        assert not (train & score).any() and {*labels.ids[train]} == {*labels.ids}


def _sites(seed):
    """Each site has spectra of its own, which say nothing of the classes elsewhere."""
    rng, site = np.random.default_rng(seed), np.tensordot([15, 1], np.indices((60, 60)) // 4, 1)
    truth = np.indices(site.shape).sum(axis=0) % 2 + 1
    cube = rng.normal(size=(225, 3, 16))[site, truth] + 0.1 * rng.normal(size=(60, 60, 16))
    taught = np.isin(site, rng.choice(225, 16, replace=False))
    return cube, truth, taught & (np.indices(site.shape)[0] % 2 == 0)


def test_clustered_labels_flatter_the_near_estimate_and_not_the_one_across_the_map():
    errors = []
    for cube, truth, taught in map(_sites, range(6)):
        model = hsijax.fit(cube, truth * taught, PLAIN)
        mapped = hsijax.predict(model, cube).classes
        near, far = model.estimate, model.estimate["across_map"]
        errors.append(
            np.array([near["aa"], far["aa"]])
            - hsijax.metrics.score(truth[~taught], mapped[~taught]).aa
        )
        wanted = np.median(distances(np.argwhere(truth), places_of(model.labels)))
        assert far["distances"]["map"] == pytest.approx(wanted, rel=0.15)  # from a sample
        assert far["distances"]["near_labels"] < 3 < far["distances"]["across_map"]
        assert far["trained"] > 0.7 * taught.sum()
    near_error, far_error = np.mean(errors, axis=0)
    assert near_error > 0.3 and abs(far_error) < 0.1


def test_with_labels_all_over_the_map_the_two_agree(fields):
    estimate = hsijax.fit(fields.cube, fields.train, PLAIN).estimate
    assert estimate["across_map"]["aa"] == pytest.approx(estimate["aa"], abs=0.06)


def test_a_costly_recipe_is_scored_on_a_whole_distant_fold():
    cube, truth, taught = _sites(1)
    recipe = {"classifier": {"kind": "mlp", "hidden": [8], "epochs": 5}}
    estimate = hsijax.fit(cube, truth * taught, recipe).estimate
    far = estimate["across_map"]
    assert far["method"] == "one hold-out" and far["distances"]["across_map"] > 3
    assert far["pixels"] > 0.6 * estimate["pixels"]
