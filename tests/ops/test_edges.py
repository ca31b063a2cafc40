import numpy as np
from numpy.testing import assert_allclose

from hsijax.ops.smoothing.edges import domain_transform, random_walk


def test_the_walk_solves_the_linear_system():
    rng = np.random.default_rng(0)
    above, left, targets = rng.random((9, 6)), rng.random((9, 6)), rng.random((9, 6, 3))
    above[0], left[:, 0] = 0, 0
    pull = np.where(rng.random((9, 6)) < 0.1, 10, 0.01)
    links = np.diag(above.ravel()[6:], 6) + np.diag(left.ravel()[1:], 1)
    system = np.diag((links + links.T).sum(axis=1) + pull.ravel()) - links - links.T
    expected = np.linalg.solve(system, pull.reshape(-1, 1) * targets.reshape(-1, 3))
    found = random_walk(targets, pull, (above, left), slowest=0.01 / 4, tolerance=1e-5)
    assert_allclose(found.reshape(-1, 3), expected, atol=1e-4)


def test_on_flat_ground_the_domain_transform_has_the_variance_asked_for():
    impulse, ones = np.zeros((121, 101, 1), np.float32), np.ones((121, 101))
    impulse[60, 50] = 1
    response = np.asarray(domain_transform(impulse, (ones, ones), 6.0))[..., 0]
    assert_allclose(response.sum(), 1, rtol=1e-3)
    assert_allclose(response.sum(axis=1) @ (np.arange(121) - 60) ** 2, 36, rtol=0.03)
    assert_allclose(response.sum(axis=0) @ (np.arange(101) - 50) ** 2, 36, rtol=0.03)
