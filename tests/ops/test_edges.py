from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsijax.ops import accelerator_path
from hsijax.ops.spatial.edges import domain_transform, random_walk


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


def swept_in_numpy(image, down, across, sigma):
    image = image.astype(float)
    for number in range(3):
        reach = sigma * 3**0.5 * 2 ** (2 - number) / 63**0.5
        for lines, distances in ((image, down), (image.swapaxes(0, 1), across.T)):
            keep = np.exp(-(2**0.5) / reach * distances)[..., None]
            for k in range(1, len(lines)):
                lines[k] += keep[k] * (lines[k - 1] - lines[k])
            for k in range(len(lines) - 2, -1, -1):
                lines[k] += keep[k + 1] * (lines[k + 1] - lines[k])
    return image


@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.parametrize("shape", [(1, 2), (16, 17), (67, 5)])
def test_both_forms_of_the_domain_transform_equal_the_recurrence(shape, forced):
    rng = np.random.default_rng(0)
    image, distances = rng.normal(size=(*shape, 2)).astype("f4"), 1 + rng.random((2, *shape))
    distances[rng.random(distances.shape) < 0.02] = np.inf
    with accelerator_path(forced):
        found = domain_transform(image, tuple(distances), 40.0)
    assert_allclose(found, swept_in_numpy(image, *distances, 40.0), atol=1e-5)


def test_both_forms_of_the_filter_have_the_same_values_and_gradients():
    rng = np.random.default_rng(0)
    image, links = rng.random((9, 6, 2), np.float32), rng.random((2, 9, 6), np.float32)
    links[0, 0], links[1, :, 0] = 0, 0

    def total(image, links):
        return (domain_transform(image, tuple(1 + links), 2.0) ** 2 * image).sum()

    found = []
    for forced in (False, True):
        with accelerator_path(forced):
            found.append(jax.jit(jax.value_and_grad(total, (0, 1)))(image, links))
    jax.tree.map(partial(assert_allclose, rtol=1e-4, atol=1e-5), *found)
