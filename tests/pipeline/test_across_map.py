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


def test_clustered_labels_flatter_the_near_estimate_and_not_the_one_across_the_map():
    """Each site has spectra of its own, which say nothing of the classes elsewhere."""
    rng, site = np.random.default_rng(0), np.tensordot([6, 1], np.indices((60, 60)) // 10, 1)
    truth = rng.integers(1, 3, site.shape)
    cube = rng.normal(size=(36, 3, 8))[site, truth] + 0.1 * rng.normal(size=(60, 60, 8))
    middles = (np.abs(np.indices(site.shape) % 10 - 4.5) < 2).all(axis=0)
    taught = middles & np.isin(site, [0, 3, 5, 13, 16, 26, 30, 35])
    model = hsijax.fit(cube, truth * taught, PLAIN)
    true = hsijax.metrics.score(truth[~taught], hsijax.predict(model, cube).classes[~taught]).aa
    near, far = model.estimate, model.estimate["across_map"]
    assert near["aa"] > true + 0.3 and abs(far["aa"] - true) < 0.17
    wanted = np.median(distances(np.argwhere(site >= 0), places_of(model.labels)))
    assert far["distances"]["map"] == pytest.approx(wanted, abs=0.5)
    assert far["distances"]["near_labels"] < 3 < far["distances"]["across_map"]
    assert far["trained"] > 0.7 * taught.sum()


def test_with_labels_all_over_the_map_the_two_agree(fields):
    estimate = hsijax.fit(fields.cube, fields.train, PLAIN).estimate
    assert estimate["across_map"]["aa"] == pytest.approx(estimate["aa"], abs=0.06)
