import jax
import numpy as np
from numpy.testing import assert_allclose
from sklearn.cluster import spectral_clustering
from sklearn.metrics import adjusted_rand_score

from hsijax.ops.spatial.superpixels import affinities, superpixels

DOWN, ACROSS = np.indices((12, 12))
FIELDS = (DOWN > 3) + 2 * (ACROSS > 7 - DOWN // 4)
IMAGE = np.eye(4)[FIELDS] + 0.1 * np.random.default_rng(0).normal(size=(12, 12, 4))
EVERYWHERE = np.ones((12, 12), bool)


@jax.jit
def clustered(image, valid):
    found = superpixels(image, valid, 12, 4)
    return found.members[0], found.mean(image)


def test_a_cell_is_divided_as_by_scikit_learns_spectral_clustering():
    members, means = map(np.asarray, clustered(IMAGE, EVERYWHERE))
    affinity = jax.jit(affinities, static_argnums=2)(IMAGE.reshape(144, 4), EVERYWHERE.ravel(), 12)
    peer = spectral_clustering(np.float64(affinity), n_clusters=4, random_state=0)
    ours = members.argmax(axis=0)
    assert adjusted_rand_score(peer, ours) == adjusted_rand_score(FIELDS.ravel(), ours) == 1
    assert_allclose(means[0, 0], IMAGE[FIELDS == 0].mean(axis=0), atol=1e-5)


def test_nodata_joins_no_superpixel_and_every_other_pixel_joins_one():
    for image in (IMAGE, np.ones_like(IMAGE)):
        for valid in (FIELDS != 1, (DOWN == 5) & (ACROSS == 5), ~EVERYWHERE):
            members, means = clustered(image, valid)
            assert_allclose(np.sum(members, axis=0), valid.ravel())
            assert np.isfinite(means).all()
