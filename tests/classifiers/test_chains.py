import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.multioutput import ClassifierChain, MultiOutputClassifier

from hsijax.classifiers import Chains, Independent
from hsijax.pipeline.stage_calls import call
from hsijax.stage import Examples, Pixels, Tile

RNG = np.random.default_rng(0)
X = np.float32(RNG.normal(size=(300, 5)) @ RNG.normal(size=(5, 5)) + 3)
Y = (X - 3) @ RNG.normal(size=(5, 3)) + 2 * RNG.normal(size=(300, 1)) > 0


def fitted(stage, x=X, y=Y):
    """On the first 200 rows."""
    tile, index = Tile.of(np.ones((300, 1), bool), {"x": x[:, None]}), np.arange(200)
    pixels = Pixels(index, 0 * index, np.int32(y[:200]), index, index >= 0)
    state = call(stage, "fit", jax.random.key(0), tile, Examples(pixels, pixels, 3))
    return state, np.asarray(call(stage, "apply", state, tile))[:, 0]


def base(cost):
    return LogisticRegression(C=cost, tol=1e-9, max_iter=5000)


@pytest.mark.parametrize("cost", [0.05, 100.0])
def test_an_ensemble_of_logistic_chains_equals_scikit_learns(cost):
    state, found = fitted(Chains(chains=3, C=cost))
    orders = np.argsort(state["places"])
    peers = [ClassifierChain(base(cost), order=o).fit(np.float64(X[:200]), Y[:200]) for o in orders]
    assert len(np.unique(orders, axis=0)) > 1
    assert_allclose(found, np.mean([peer.predict_proba(X) for peer in peers], axis=0), atol=3e-3)


def test_independent_classifiers_equal_scikit_learns():
    expected = MultiOutputClassifier(base(1)).fit(np.float64(X[:200]), Y[:200]).predict_proba(X)
    assert_allclose(fitted(Independent())[1], np.array(expected)[..., 1].T, atol=3e-3)


def test_the_kernel_base_learns_a_ring_and_constant_classes_stay_constant():
    x = np.float32(RNG.normal(size=(300, 2)))
    y = np.c_[np.hypot(*x.T) > 1.1, np.ones(300, bool), np.zeros(300, bool)]
    found = fitted(Chains(base="kernel", C=100, chains=2, votes="hard"), x, y)[1]
    assert np.mean((found[200:, 0] >= 0.5) == y[200:, 0]) > 0.93
    assert_allclose(found[:, 1:], y[:, 1:])
