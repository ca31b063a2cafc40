import numpy as np
import pytest
from sklearn import metrics as peer

from hsijax import metrics
from hsijax.metrics.multi_label import Votes, summarize

RNG = np.random.default_rng(0)
TRUTH = RNG.random((200, 4)) < [0.1, 0.3, 0.5, 0.8]
SHARES = np.clip(0.3 * TRUTH + 0.7 * RNG.random(TRUTH.shape), 0, 1).round(1)  # with ties


@pytest.mark.parametrize("weights", [None, RNG.random(200)])
def test_every_score_equals_scikit_learns(weights):
    found, given = (
        summarize(TRUTH, Votes(SHARES), np.arange(4), weights),
        {"sample_weight": weights},
    )
    expected = {
        "hamming_loss": peer.hamming_loss(TRUTH, SHARES >= 0.5, **given),
        "subset_accuracy": peer.accuracy_score(TRUTH, SHARES >= 0.5, **given),
    }
    for mean in ("micro", "macro"):
        expected[f"{mean}_auc"] = peer.roc_auc_score(TRUTH, SHARES, average=mean, **given)
        expected[f"{mean}_f1"] = peer.f1_score(TRUTH, SHARES >= 0.5, average=mean, **given)
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_a_class_that_is_always_or_never_present_has_no_auc():
    truth = np.c_[TRUTH[:, :2], np.ones(200, bool), np.zeros(200, bool)]
    found = summarize(truth, Votes(SHARES), np.arange(4))
    assert found["auc"][2:] == [None, None]
    assert found["macro_auc"] == pytest.approx(peer.roc_auc_score(TRUTH[:, :2], SHARES[:, :2]))


def test_with_one_class_a_pixel_oa_aa_and_kappa_are_the_usual_ones():
    truth, guess = RNG.integers(3, size=(2, 100))
    found = summarize(np.eye(3, dtype=bool)[truth], Votes(np.eye(3)[guess]), np.arange(3))
    usual = metrics.score(truth, guess).headline
    assert {key: found[key] for key in usual} == pytest.approx(usual)
