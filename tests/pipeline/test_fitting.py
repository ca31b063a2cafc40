from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.errors import DivergedError
from hsijax.recipes.recipe import recipe_names
from tests.support import QUICK, make_fields


@pytest.fixture(scope="module")
def model(fields):
    return hsijax.fit(fields.cube, fields.train, QUICK)


def test_plain_arrays_give_a_map_of_the_users_ids(fields, model):
    result = hsijax.predict(model, fields.cube)
    assert np.mean(result.classes == fields.truth) > 0.85
    assert_allclose(result.probabilities.sum(axis=-1), 1, atol=1e-5)
    assert_array_equal(
        np.array([1, 10, 11, 300])[result.probabilities.argmax(axis=-1)], result.classes
    )


def test_the_same_seed_gives_the_same_model_and_another_seed_another(fields, model):
    models = [model, *(hsijax.fit(fields.cube, fields.train, QUICK, seed=seed) for seed in (0, 1))]
    first, again, other = (hsijax.predict(m, fields.cube).probabilities for m in models)
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_the_map_is_trained_on_all_labels_unless_some_must_stop_the_training(fields, model):
    assert model.record["labels"] == {"given": 40, "trained": 40} and model.estimate
    fit = partial(
        hsijax.fit, fields.cube, fields.train, QUICK, settings=["classifier.monitor=loss"]
    )
    assert fit().record["labels"] == {"given": 40, "trained": 24}
    validated = fit(validation_labels=fields.test, estimate=False)
    assert validated.record["labels"] == {"given": 40, "trained": 40}
    assert validated.smoother.weight == 5


def test_ties_go_to_less_smoothing():
    easy = make_fields(noise=0.01)
    model = hsijax.fit(
        easy.cube, easy.train, QUICK, settings=["smoother.weight={choose=[2, 0.5, 1]}"]
    )
    assert [row["accuracy"] for row in model.record["choices"][0]["best"]] == [1, 1, 1]
    assert model.smoother.weight == 0.5


def test_nodata_is_masked_and_its_labels_are_counted(fields):
    cube = fields.cube.copy()
    cube[:3], cube[20, 7, 4] = np.nan, np.inf
    with pytest.warns(hsijax.HsijaxWarning, match="has no data, and are left out"):
        result = hsijax.predict(hsijax.fit(cube, fields.train, QUICK), cube)
    assert_array_equal(result.valid, np.isfinite(cube).all(axis=-1))
    assert np.mean(result.classes[3:] == fields.truth[3:]) > 0.85


def test_a_diverged_fit_is_an_error_and_not_a_map(fields):
    with pytest.raises(DivergedError, match="learning rate"):
        hsijax.fit(fields.cube, fields.train, QUICK, settings={"classifier.learning_rate": 1e30})


def test_a_diverged_candidate_loses_and_is_counted(fields):
    settings = {"classifier.learning_rate": {"choose": [1e30, 0.01]}}
    model = hsijax.fit(fields.cube, fields.train, QUICK, settings=settings)
    assert model.classifier.learning_rate == 0.01
    assert model.record["choices"][0]["diverged"] == 1


@pytest.mark.parametrize("name", recipe_names())
def test_only_a_published_recipe_keeps_labels_from_its_map(name):
    recipe = hsijax.load_recipe(name)
    assert (recipe.costly and not recipe.refitted) == (name in ("susa-paper", "earthmapper-paper"))
