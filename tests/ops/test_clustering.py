import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from hsijax.ops.solvers import clustering

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def blobs():
    """Three overlapping, stretched blobs far from the origin, and then wild padding."""
    rng = np.random.default_rng(0)
    parts = [
        rng.normal(size=(n, 4)) @ rng.normal(size=(4, 4)) / 2 + 3 * rng.normal(size=4)
        for n in (150, 90, 40)
    ]
    points = 500 + np.concatenate([*parts, 1e3 * rng.normal(size=(20, 4))]).astype(np.float32)
    return points, np.arange(300) < 280


def test_k_means_finds_the_clusters_of_scikit_learn(blobs):
    points, present = blobs
    centres = clustering.k_means(KEY, points, present, 3)
    peer = KMeans(3, n_init=10, tol=0, random_state=0).fit(points[present])
    assert_allclose(np.sort(centres, axis=0), np.sort(peer.cluster_centers_, axis=0), atol=1e-2)


def test_the_mixture_equals_that_of_scikit_learn(blobs):
    points, present = blobs
    centres = clustering.k_means(KEY, points, present, 3)
    mixture = clustering.gaussian_mixture(points, present, centres, ridge=1e-7)
    peer = GaussianMixture(3, tol=1e-8, means_init=np.array(centres), random_state=0)
    theirs = peer.fit_predict(points[present].astype(float))
    ours = clustering.log_densities(mixture, points[present]).argmax(axis=1)
    assert adjusted_rand_score(ours, theirs) == 1
    assert_allclose(mixture.means, peer.means_, atol=2e-2)
    assert_allclose(np.exp(mixture.log_weights), peer.weights_, atol=2e-3)


def test_more_clusters_than_distinct_points_stay_finite():
    points, present = np.ones((300, 4), np.float32), np.arange(300) < 280
    centres = clustering.k_means(KEY, points, present, 3)
    mixture = clustering.gaussian_mixture(points, present, centres, ridge=1e-7)
    assert not np.isnan(clustering.log_densities(mixture, points)).any()
