import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import NearestNeighbors
from sklearn.semi_supervised import LabelSpreading

from hsijax.ops.solvers.propagation import neighbour_graph, spread


def test_the_graph_and_the_spread_labels_equal_scikit_learns():
    points = np.float32(np.random.default_rng(0).normal(size=(150, 3)))
    labels = np.where(np.arange(150) < 9, np.arange(150) % 3, -1)

    @jax.jit
    def ours():
        weights, index = neighbour_graph(jax.numpy.asarray(points), jax.numpy.ones(150, bool), 6)
        return (
            weights,
            index,
            spread(np.float32(labels[:, None] == range(3)), weights, index, 0.8, 80),
        )

    weights, index, scores = map(np.asarray, ours())
    assert_array_equal(index[:, 1:], NearestNeighbors(n_neighbors=6).fit(points).kneighbors()[1])
    dense = np.zeros((150, 150))
    np.put_along_axis(dense, index, weights, axis=1)
    peer = LabelSpreading(kernel=lambda *_: dense + dense.T, alpha=0.8, max_iter=500, tol=1e-9)
    expected = peer.fit(points, labels).label_distributions_
    assert_allclose(scores / scores.sum(axis=1, keepdims=True), expected, atol=1e-4)
