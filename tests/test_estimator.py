import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import hsijax
from hsijax.classifiers import MLP, Chains
from tests.support import make_fields, make_mixed

CUBE, TRUTH, _ = make_fields()
X, Y = CUBE.reshape(-1, 12)[::4], np.char.add("class ", TRUTH.astype(str)).ravel()[::4]


def test_it_is_searched_cloned_and_pickled_inside_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), hsijax.PixelClassifier("svm"))
    grid = {"pixelclassifier__classifier__gamma": [1e3, 0.05]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(X[::2], Y[::2])
    assert search.best_estimator_[-1].classifier.gamma == 0.05
    assert search.score(X[1::2], Y[1::2]) > 0.9
    again = clone(search.best_estimator_).fit(X[::2], Y[::2])
    assert_array_equal(pickle.loads(pickle.dumps(again)).predict(X), search.predict(X))


def test_a_network_and_a_multi_label_classifier_learn():
    network = hsijax.PixelClassifier(MLP(hidden=(8,), epochs=30, learning_rate=0.02))
    assert network.fit(X - 10, Y).score(X - 10, Y) > 0.9
    cube, truth, _ = make_mixed()
    x, y = cube.reshape(-1, 12), truth.reshape(-1, 4)
    assert hsijax.PixelClassifier(Chains(C=100)).fit(x[:200], y[:200]).score(x, y) > 0.9


def test_a_classifier_of_patches_is_refused():
    with pytest.raises(hsijax.InputError, match="needs an image"):
        hsijax.PixelClassifier("hybridsn").fit(X, Y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_it_passes_scikit_learns_own_checks():
    results = check_estimator(hsijax.PixelClassifier(), on_fail=None)
    assert not {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}


def test_a_parameter_may_hold_anything_until_it_is_fitted():
    estimator = hsijax.PixelClassifier().set_params(classifier=[1])
    assert estimator.get_params() == {"classifier": [1], "random_state": 0}
    with pytest.raises(hsijax.InputError, match="Unknown kind of classifier"):
        estimator.fit(X, Y)
