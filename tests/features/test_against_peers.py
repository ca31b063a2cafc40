import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, ndimage
from sklearn import decomposition, preprocessing

from hsijax import HsijaxWarning, InputError, features, ops
from hsijax.stage import Tile

RNG = np.random.default_rng(0)
IMAGE = ndimage.gaussian_filter(RNG.normal(size=(21, 14, 6)), (2, 2, 0)) @ RNG.normal(size=(6, 6))
IMAGE = (5 + IMAGE + 0.02 * RNG.normal(size=IMAGE.shape)).astype(np.float32)
PIXELS = IMAGE.reshape(-1, 6).astype(float)


def transform(stage, image=IMAGE):
    tile = Tile.of(np.ones(image.shape[:2], bool))
    output = stage.apply(stage.fit(jax.random.key(0), image, tile), image, tile)
    return np.asarray(output).reshape(-1, output.shape[-1])


@pytest.mark.parametrize(
    ("stage", "peer"),
    [
        (features.Standardize(), preprocessing.scale),
        (features.MinMax(), preprocessing.minmax_scale),
        (features.UnitLength(), preprocessing.normalize),
    ],
)
def test_scalers_equal_scikit_learns(stage, peer):
    assert_allclose(transform(stage), peer(PIXELS), atol=1e-4)


def test_whitened_pca_equals_scikit_learns():
    expected = decomposition.PCA(4, whiten=True).fit_transform(PIXELS) * np.sqrt(294 / 293)
    assert_allclose(transform(features.PCA(components=4)), expected, atol=2e-3)


def test_mnf_solves_the_generalised_eigenproblem_of_signal_and_noise():
    steps = [np.diff(IMAGE.astype(float), axis=axis).reshape(-1, 6) for axis in (0, 1)]
    axes = linalg.eigh(np.cov(PIXELS.T), sum(s.T @ s / len(s) for s in steps))[1]
    expected = preprocessing.scale(PIXELS @ axes[:, :-4:-1])
    assert_allclose(np.abs(transform(features.MNF(components=3))), np.abs(expected), atol=2e-2)


@pytest.mark.parametrize("size", [4, 5])
def test_mean_pooling_equals_scipys_with_mirrored_borders(size):
    expected = ndimage.uniform_filter(IMAGE, (size, size, 1), mode="reflect").reshape(-1, 6)
    assert_allclose(transform(features.MeanPool(size=size)), expected, rtol=1e-5)


def test_the_edge_preserving_filter_removes_noise_and_keeps_the_edge():
    clean = np.repeat([0.0, 3.0], 7)[None, :, None] * np.ones((21, 1, 6))
    noisy = (clean + 0.3 * RNG.normal(size=clean.shape)).astype(np.float32)
    errors = [
        np.abs(transform(stage, noisy) - clean.reshape(-1, 6)).max()
        for stage in (features.EdgePreserving(), features.Gaussian(sigma=2))
    ]
    assert errors[0] < 0.5 < 1 < errors[1]


def test_more_components_than_bands_is_refused_with_the_numbers():
    with pytest.raises(InputError, match="9 components of only 6"):
        transform(features.PCA(components=9))
    assert transform(features.PCA(components=9, at_most=True)).shape[1] == 6


@pytest.mark.parametrize("shape", [IMAGE.shape, (294, 1, 6), (1, 294, 6)])
def test_on_shuffled_pixels_mnf_says_so_and_equals_scikit_learns_pca(shape):
    image = np.random.default_rng(1).permutation(PIXELS).reshape(shape).astype(np.float32)
    stage, tile = features.MNF(components=4), Tile.of(np.ones(shape[:2], bool))
    expected = decomposition.PCA(4, whiten=True).fit_transform(image.reshape(-1, 6).astype(float))
    assert_allclose(transform(stage, image), expected * np.sqrt(294 / 293), atol=2e-3)
    with pytest.warns(HsijaxWarning, match="no more alike.*principal components"):
        stage.describe(stage.fit(jax.random.key(0), image, tile))
    with pytest.warns(HsijaxWarning, match="no more alike"):
        ops.mnf(image, tile.valid, 2)


def test_neighbours_count_as_alike_under_heavy_noise_and_never_through_nodata():
    rng = np.random.default_rng(2)
    smooth = ndimage.gaussian_filter(rng.normal(size=(60, 60, 1)), (4, 4, 0))
    noise = rng.normal(size=(60, 60, 6))
    valid = np.indices((60, 60))[0] < 40
    assert ops.neighbours_are_alike(smooth / smooth.std() + 2.5 * noise, valid)
    assert not ops.neighbours_are_alike(np.where(valid[..., None], noise, 99), valid)
