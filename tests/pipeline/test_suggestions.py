import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.spatial.distance import pdist

import hsijax
from hsijax import HsijaxWarning, InputError
from hsijax.pipeline import suggestions
from hsijax.pipeline.suggestions import _posterior
from tests.support import make_fields

FIELDS = make_fields(noise=0.5)
UNTAUGHT = FIELDS.truth == 11
TRAIN = np.where(UNTAUGHT, 0, FIELDS.train)
POOLED = {"views": {"x": [{"kind": "mean_pool", "size": 3}]}, "classifier": "kernel_ridge"}


@pytest.fixture(scope="module")
def model():
    return hsijax.fit(FIELDS.cube, TRAIN, POOLED, estimate=False)


def test_a_batch_is_spread_starts_with_what_was_not_taught_and_has_no_label(model):
    places = hsijax.suggest(model, FIELDS.cube, 12)
    assert places.shape == (12, 2) and pdist(places, "chebyshev").min() >= 3
    assert UNTAUGHT[*places[0]] and not TRAIN[*places.T].any()
    assert_array_equal(hsijax.suggest(model, FIELDS.cube, 4), places[:4])


def test_the_inside_of_patches_is_preferred_though_their_edges_are_most_in_doubt():
    fitted = hsijax.fit(FIELDS.cube, FIELDS.train, POOLED, estimate=False)
    edge = maximum_filter(FIELDS.truth, 3) != minimum_filter(FIELDS.truth, 3)
    doubtful = np.argsort(hsijax.predict(fitted, FIELDS.cube).confidence, axis=None)[:100]
    assert (
        edge[*hsijax.suggest(fitted, FIELDS.cube, 20).T].mean() < edge.flat[doubtful].mean() - 0.1
    )


def test_skips_steer_away_from_their_like(model):
    first = hsijax.suggest(model, FIELDS.cube, 8)
    skipped = first[UNTAUGHT[*first.T]]
    assert UNTAUGHT[*hsijax.suggest(model, FIELDS.cube, 8, skipped=skipped).T].sum() < len(skipped)


def test_exploring_still_visits_a_class_after_a_skip_in_it(model):
    skipped = hsijax.suggest(model, FIELDS.cube, 8)
    skipped = skipped[UNTAUGHT[*skipped.T]][:2]
    usual, exploring = (
        UNTAUGHT[*hsijax.suggest(model, FIELDS.cube, 12, skipped=skipped, explore=explore).T].sum()
        for explore in (False, True)
    )
    assert usual < exploring


def test_only_valid_pixels_within_the_mask_are_suggested(model):
    cube, within = FIELDS.cube.copy(), np.zeros(TRAIN.shape, bool)
    cube[10], within[10:12, :3] = np.nan, True
    with pytest.warns(HsijaxWarning, match="Only 3 pixels"):
        found = hsijax.suggest(model, cube, 5, within & (TRAIN == 0))
    assert sorted(found.tolist()) == [[11, 0], [11, 1], [11, 2]]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"count": -1}, "whole number"),
        ({"count": 2.5}, "whole number"),
        ({"within": FIELDS.truth}, "boolean mask of 40 x 30"),
        ({"within": TRAIN > 0}, "No pixel"),
        ({"skipped": [[40, 0]]}, "inside"),
    ],
)
def test_a_bad_request_names_its_cause(model, given, cause):
    with pytest.raises(InputError, match=cause):
        hsijax.suggest(model, FIELDS.cube, **{"count": 3} | given)


def test_each_pick_lowers_the_weighted_variance_most_by_a_fresh_solution():
    rng = np.random.default_rng(0)
    points, known, weights = rng.normal(size=(12, 3)), rng.normal(size=(4, 3)), rng.random(12)

    def left(picks):
        return weights @ np.diag(suggestions._posterior(points, np.vstack([known, points[picks]])))

    expected = []
    for _ in range(4):
        expected.append(min({*range(12)} - {*expected}, key=lambda k: left([*expected, k])))
    places, covariance = (
        10 * np.indices((12, 1)).reshape(2, -1).T,
        suggestions._posterior(points, known),
    )
    assert (
        suggestions._greedy(covariance, weights, np.ones(12), places, np.zeros((2, 12), bool), 4)
        == expected
    )


def test_novel_pixels_leave_half_of_a_batch_to_close_ones():
    novel, places = np.arange(12) < 8, 10 * np.indices((12, 1)).reshape(2, -1).T
    alike = np.eye(12), np.ones(12), 1 + 9 * novel, places
    assert novel[suggestions._greedy(*alike, (novel, ~novel), 6)].tolist() == [True, False] * 3


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_a_class_that_one_suggestion_named_is_mapped_beside_polygons_and_asked_about_again():
    truth = np.tile(1 + np.arange(40) // 10, (30, 1))
    cube = np.float32(
        np.eye(4, 8)[truth - 1] + np.random.default_rng(0).normal(5, 0.2, (30, 40, 8))
    )
    labels, plain = np.zeros_like(truth), {"classifier": "kernel_ridge"}
    for row in (2, 13, 24):
        labels[row : row + 4] = truth[0] * (truth[0] < 4) * (abs(np.arange(40) % 10 - 4.5) < 2)
    first = hsijax.suggest(hsijax.fit(cube, labels, plain, estimate=False), cube, 1)[0]
    labels[*first] = truth[*first]
    fitted = hsijax.fit(cube, labels, plain, estimate=False)
    mapped = hsijax.predict(fitted, cube).classes
    assert np.mean(mapped[truth == 4] == 4) > 0.7 and np.mean(mapped == truth) > 0.9
    assert np.mean(truth[*hsijax.suggest(fitted, cube, 8).T] == 4) >= 0.5


def test_alike_reference_pixels_far_from_a_uniform_plot_tell_nothing_of_it():
    rng = np.random.default_rng(0)
    known = (3000 + 0.3 * rng.normal(size=(200, 24))).astype(np.float32)
    points = (0.2 * rng.normal(size=(50, 24))).astype(np.float32)
    lengths = np.sqrt(2) * np.linalg.norm(points[:, None] - points, axis=-1)
    prior = (1 + lengths) * np.exp(-lengths)
    np.testing.assert_allclose(_posterior(points, known), prior, atol=1e-4)
