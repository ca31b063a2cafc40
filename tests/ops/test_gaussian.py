import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from hsijax.ops import gaussian_filter, gaussian_mean


def sum_over_all_pairs(image, sigma):
    points = np.indices(image.shape[:2]).reshape(2, -1).T
    kernel = np.exp(-((points[:, None] - points[None]) ** 2).sum(axis=-1) / (2 * sigma**2))
    return (kernel @ image.reshape(len(points), -1)).reshape(image.shape)


@pytest.mark.parametrize("sigma", [1e-3, 0.5, 2.0, 4.3, 4.31, 9.0, 50.0, 1e3])
@pytest.mark.parametrize("shape", [(23, 9), (1, 40)])
def test_separable_filter_equals_the_sum_over_all_pixel_pairs(sigma, shape):
    image = np.random.default_rng(0).random((*shape, 3))
    assert_allclose(gaussian_filter(image, sigma), sum_over_all_pairs(image, sigma), rtol=3e-4)


@pytest.mark.parametrize(("shape", "sigma"), [((901, 4), 4.4), ((1700, 2), 11.0), ((3, 3001), 6.0)])
def test_long_sides_take_the_strided_form_and_give_the_same_sum(shape, sigma):
    image = np.random.default_rng(0).random((*shape, 2))
    assert_allclose(gaussian_filter(image, sigma), sum_over_all_pairs(image, sigma), rtol=3e-4)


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
    assert_allclose(gaussian_mean(image, valid, 1.5)[..., 0], total / weight, rtol=1e-3)
