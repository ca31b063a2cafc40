from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial.distance import cdist

from hsijax.ops import gaussian_filter, gaussian_mean


def sum_over_all_pairs(image, sigma):
    points = np.indices(image.shape[:2]).reshape(2, -1).T
    kernel = np.exp(-cdist(points, points, "sqeuclidean") / (2 * sigma**2))
    return (kernel @ image.reshape(len(points), -1)).reshape(image.shape)


def filtered(image, sigma):
    """As one program, with a sigma that is known while it is traced."""
    return jax.jit(partial(gaussian_filter, sigma=sigma))(image)


@pytest.mark.parametrize(
    ("sigma", "shape"),
    [(sigma, (23, 9)) for sigma in (1e-3, 0.5, 4.3, 4.31, 9.0, 1e3)]
    + [(2.0, (1, 40)), (50.0, (1, 40))],
)
def test_separable_filter_equals_the_sum_over_all_pixel_pairs(sigma, shape):
    image = np.random.default_rng(0).random((*shape, 3))
    assert_allclose(filtered(image, sigma), sum_over_all_pairs(image, sigma), rtol=3e-4)


@pytest.mark.parametrize(("shape", "sigma"), [((901, 2), 4.4), ((1700, 1), 11.0), ((2, 901), 6.0)])
def test_long_sides_take_the_strided_form_and_give_the_same_sum(shape, sigma):
    image = np.random.default_rng(0).random((*shape, 2))
    assert_allclose(filtered(image, sigma), sum_over_all_pairs(image, sigma), rtol=3e-4)


def test_a_traced_sigma_gives_the_same_sum():
    image = np.random.default_rng(0).random((7, 5, 2))
    assert_allclose(jax.jit(gaussian_filter)(image, 1.7), sum_over_all_pairs(image, 1.7), rtol=1e-5)


def test_masked_mean_equals_scipys_normalised_convolution():
    rng = np.random.default_rng(0)
    image, valid = rng.random((20, 13, 1)), rng.random((20, 13)) > 0.3
    total, weight = (
        ndimage.gaussian_filter(x, 1.5, mode="constant", truncate=6)
        for x in (image[..., 0] * valid, 1.0 * valid)
    )
    image[~valid] = np.nan
    found = jax.jit(partial(gaussian_mean, sigma=1.5))(image, valid)
    assert_allclose(found[..., 0], total / weight, rtol=1e-3)
