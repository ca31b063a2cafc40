import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from hsijax.ops.distances import squared_distances
from hsijax.ops.solvers import ridge

RNG = np.random.default_rng(0)
POINTS, TARGETS = RNG.normal(size=(30, 4)), RNG.normal(size=(30, 2))
KERNEL = rbf_kernel(POINTS, gamma=0.5)
PEER = KernelRidge(alpha=0.1, kernel="rbf", gamma=0.5)


@pytest.mark.parametrize("groups", [np.arange(30), np.arange(30) % 7])
def test_the_closed_form_equals_refitting_without_each_group(groups):
    coefficients, left_out = ridge.solve_leaving_out(
        KERNEL, TARGETS, 0.1, groups, np.arange(30) < 26
    )
    x, y = POINTS[:26], TARGETS[:26]
    assert_allclose(coefficients, np.pad(PEER.fit(x, y).dual_coef_, ((0, 4), (0, 0))), atol=1e-3)
    expected = cross_val_predict(PEER, x, y, groups=groups[:26], cv=LeaveOneGroupOut())
    assert_allclose(left_out[:26], expected, atol=1e-3)


def test_with_every_point_a_landmark_the_linear_form_is_the_exact_one():
    def kernel(points):
        return ridge.jnp.exp(-0.5 * squared_distances(points, POINTS))

    weights = RNG.uniform(0.5, 2, 30)
    coefficients = ridge.solve_on_landmarks(kernel, KERNEL, POINTS, TARGETS, weights, 0.1)
    assert_allclose(
        KERNEL @ coefficients, PEER.fit(POINTS, TARGETS, weights).predict(POINTS), atol=2e-2
    )


def test_nonnegative_least_squares_equals_scipys():
    target = POINTS @ [1, -1, 0.5, 0]
    found = ridge.nonnegative_least_squares(POINTS.T @ POINTS, POINTS.T @ target)
    assert_allclose(found, nnls(POINTS, target)[0], atol=1e-4)


def test_many_landmarks_are_solved_by_blocks_as_by_the_normal_equations():
    points, targets = RNG.normal(size=(2500, 6)), RNG.normal(size=(2500, 2))
    landmarks, weights = points[:517], RNG.uniform(0.5, 2, 2500)
    own, across = rbf_kernel(landmarks, gamma=0.5), rbf_kernel(points, landmarks, gamma=0.5)

    def kernel(points):
        return ridge.jnp.exp(-0.5 * squared_distances(points, landmarks))

    found = ridge.solve_on_landmarks(kernel, own, points, targets, weights, 0.1)
    weighed = across.T * weights
    expected = np.linalg.solve(
        weighed @ across + 0.1 * (own + 1e-3 * np.eye(517)), weighed @ targets
    )
    assert_allclose(across @ found, across @ expected, atol=2e-3)
