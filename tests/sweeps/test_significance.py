import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from hsijax.sweeps import significance

A, B, C = np.random.default_rng(0).normal([[0.0], [0.5], [0.2]], size=(3, 12))


def test_the_tests_equal_scipys():
    assert_allclose(significance.paired_t_test(A - B), stats.ttest_rel(A, B))
    assert_allclose(significance.anova([A, B, C[:7]]), stats.f_oneway(A, B, C[:7]))


def test_holm_scales_by_rank_and_keeps_the_order():
    assert_allclose(significance.holm([0.04, 0.01, 0.03, 0.6]), [0.09, 0.04, 0.09, 0.6])


def test_equal_methods_do_not_differ_and_one_trial_shows_nothing():
    assert significance.paired_t_test(np.zeros(5)) == (None, 1)
    assert significance.paired_t_test(np.ones(1)) == (None, None)
