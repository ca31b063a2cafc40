import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import hsijax
from hsijax import InputError
from hsijax.ops.distances import class_distances
from tests.support import QUICK, make_fields, make_mixed

FIELDS = make_fields(noise=0.3, each=15)
UNTAUGHT = FIELDS.truth == 11
TRAIN = np.where(UNTAUGHT, 0, FIELDS.train)
PLAIN = {"classifier": "kernel_ridge"}


@pytest.fixture(scope="module")
def model():
    return hsijax.fit(FIELDS.cube, TRAIN, PLAIN, estimate=False)


def test_class_distances_equal_scipys():
    queries, points = (np.random.default_rng(0).normal(size=s) for s in ((9, 5), (4, 3, 5)))
    expected = [cdist(points[:, k], queries, "sqeuclidean").min(axis=0) for k in range(3)]
    assert_allclose(class_distances(queries, points).T, expected, atol=1e-4)


@pytest.mark.parametrize("recipe", ["svm", QUICK], ids=["svm", "mlp"])
def test_a_class_that_was_not_taught_is_novel_and_few_other_pixels_are(recipe):
    fitted = hsijax.fit(FIELDS.cube, TRAIN, recipe, estimate=False)
    novel = hsijax.predict(fitted, FIELDS.cube).novelty > 1
    assert novel[UNTAUGHT].mean() > 0.95 and novel[~UNTAUGHT].mean() < 0.15
    assert not novel[TRAIN > 0].any()


def test_unknown_changes_only_the_novel_pixels_and_keeps_nodata(model):
    cube = FIELDS.cube.copy()
    cube[:2, :3] = np.nan
    plain, marked = (hsijax.predict(model, cube, unknown=asked) for asked in (False, True))
    assert marked.unknown_id == 301 and plain.unknown_id is None
    assert_array_equal(marked.classes, np.where(plain.novelty > 1, 301, plain.classes))
    assert_array_equal(np.isnan(marked.novelty), ~marked.valid)
    assert_array_equal(marked.probabilities, plain.probabilities)


def test_tiles_and_saving_change_neither_novelty_nor_suggestions(model, tmp_path):
    cube = np.tile(FIELDS.cube, (3, 2, 1))
    hsijax.save(model, tmp_path / "model")
    whole, tiled = {"model": model}, {"model": hsijax.load(tmp_path / "model"), "memory": "200kB"}
    found = [hsijax.predict(scene=cube, align="none", **how).novelty for how in (whole, tiled)]
    assert_allclose(*found, atol=1e-3)
    cube += 0.01 * np.random.default_rng(0).normal(size=cube.shape)
    assert_array_equal(*(hsijax.suggest(scene=cube, count=5, **how) for how in (whole, tiled)))


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_a_multi_label_model_has_suggestions_and_says_why_it_has_no_novelty():
    cube, _, train = make_mixed()
    fitted = hsijax.fit(cube, train, {"classifier": "chains"}, estimate=False)
    assert hsijax.suggest(fitted, cube, 4).shape == (4, 2)
    with pytest.raises(InputError, match="gives a pixel one class"):
        hsijax.predict(fitted, cube, unknown=True)


def parcels():
    """Four classes in stripes, of six fields each. Fields differ far more than their own pixels."""
    rng, (rows, cols) = np.random.default_rng(0), np.indices((48, 32))
    truth, field = 1 + cols // 8, cols // 8 * 6 + rows // 8
    centres = 20 + rng.normal(size=(4, 12)) * [[1], [1], [1], [5]]
    cube = centres[truth - 1] + rng.normal(0, 0.2, (24, 12))[field]
    inner = (abs(rows % 8 - 3.5) < 2) & (abs(cols % 8 - 3.5) < 2) & (truth < 4)
    return np.float32(cube + rng.normal(0, 0.02, cube.shape)), truth, inner, rows // 8


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
@pytest.mark.parametrize("fields", [(1, 1, 1), (1, 1, 3), (3, 3, 3)])
def test_other_fields_of_a_class_that_was_labelled_in_patches_are_not_novel(fields):
    cube, truth, inner, field = parcels()
    taught = inner & (field % 2 == 0) & (field < 2 * np.array([0, *fields, 0])[truth])
    fitted = hsijax.fit(cube, truth * taught, PLAIN, estimate=False)
    novel = hsijax.predict(fitted, cube).novelty > 1
    assert novel[truth == 4].all() and novel[truth < 4].mean() < 0.35
