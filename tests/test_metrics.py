import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics as peer

from hsijax import metrics


def test_scores_equal_scikit_learns():
    rng = np.random.default_rng(0)
    truth = rng.choice([1, 10, 300], 500, p=[0.7, 0.2, 0.1])
    predicted = np.where(rng.random(500) < 0.7, truth, rng.choice([1, 10, 300], 500))
    scores = metrics.score(truth, predicted)
    assert_allclose(scores.oa, peer.accuracy_score(truth, predicted))
    assert_allclose(scores.aa, peer.balanced_accuracy_score(truth, predicted))
    assert_allclose(scores.kappa, peer.cohen_kappa_score(truth, predicted))
    expected = peer.precision_recall_fscore_support(truth, predicted)
    assert_allclose([scores.precision, scores.recall, scores.f1, scores.support], expected)
    assert_allclose(scores.iou, peer.jaccard_score(truth, predicted, average=None))
    assert_allclose(scores.miou, peer.jaccard_score(truth, predicted, average="macro"))


def test_mean_iou_counts_a_class_that_is_only_predicted_and_no_class_that_is_absent():
    truth, predicted, weights = np.array([[1, 1, 2, 2], [1, 3, 2, 2], [1, 2, 3, 4]])
    found = metrics.score(truth, predicted, np.arange(1, 5), weights).miou
    expected = peer.jaccard_score(truth, predicted, average="macro", sample_weight=weights)
    assert_allclose(found, expected)


def test_a_prediction_outside_the_classes_is_an_error():
    scores = metrics.score(np.array([1, 1, 2, 2]), np.array([1, 0, 2, 7]), np.array([1, 2]))
    assert (scores.oa, scores.recall.tolist()) == (0.5, [0.5, 0.5])


@pytest.mark.parametrize(("right", "total"), [(80, 100), (30, 30)])
def test_the_interval_of_oa_is_jeffreys(right, total):
    from scipy.stats import beta

    truth = np.arange(total) % 2
    predicted = np.where(np.arange(total) < right, truth, 1 - truth)
    found = metrics.intervals(truth, predicted, np.arange(2))["oa"]
    assert_allclose(found, beta.ppf([0.025, 0.975], right + 0.5, total - right + 0.5), atol=0.02)


def test_pixels_of_one_field_do_not_narrow_the_interval():
    truth, predicted = np.arange(20) % 2, np.arange(20) % 2 * (np.arange(20) < 14)
    few = metrics.intervals(truth, predicted, np.arange(2))
    truth, predicted, groups = (np.repeat(x, 50) for x in (truth, predicted, np.arange(20)))
    assert_allclose(
        metrics.intervals(truth, predicted, np.arange(2), groups=groups)["oa"], few["oa"], atol=0.02
    )


def test_calibration_error_weighs_each_bins_gap_by_its_pixels():
    confidence, correct = np.array([0.9, 0.9, 0.9, 0.5]), np.array([True, True, False, True])
    assert_allclose(
        metrics.calibration_error(confidence, correct), 0.75 * (0.9 - 2 / 3) + 0.25 * 0.5
    )
