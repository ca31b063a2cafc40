import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from hsijax.bands.fill import sample_without_fill


def classes_of(cube, labels):
    return hsijax.predict(hsijax.fit(cube, labels, estimate=False), cube).classes


@pytest.fixture(scope="module")
def clean(fields):
    return classes_of(fields.cube, fields.train)


def saturate(cube):
    cube = cube.copy()
    cube[3, 4], cube[20, 21, 2:5], cube[33, 9] = 65535, 65535, 65535
    return cube


@pytest.mark.parametrize(
    "change",
    [lambda c: (c * 1000).astype("u2"), lambda c: c * 1e-6, lambda c: c - 10.5, saturate],
    ids=["counts", "tiny", "negative", "saturated"],
)
def test_units_and_a_few_saturated_pixels_give_the_same_map(fields, clean, change):
    assert np.mean(classes_of(change(fields.cube), fields.train) == clean) > 0.98


def test_dead_bands_go_before_invalid_pixels_and_the_model_remembers(fields, clean):
    cube = np.dstack([np.full((40, 30), np.nan), fields.cube, np.full((40, 30), 3.0)])
    with pytest.warns(hsijax.HsijaxWarning, match=r"1 \(no data\); 14 \(constant\)"):
        model = hsijax.fit(cube, fields.train, estimate=False)
    cube[..., 0] = cube[..., -1] = np.random.default_rng(0).random((40, 30))
    assert_array_equal(hsijax.predict(model, cube).classes, clean)


@pytest.mark.parametrize("fill", [0, -9999])
def test_undeclared_fill_is_masked_with_a_warning_and_nodata_overrides(fields, fill):
    declared, filled = fields.cube.copy(), fields.cube.copy()
    declared[:, :4], filled[:, :4] = np.nan, fill
    train = np.where(np.arange(30) < 4, 0, fields.train)
    with pytest.warns(hsijax.HsijaxWarning, match="undeclared fill"):
        assert_array_equal(classes_of(filled, train), classes_of(declared, train))
    named = hsijax.Scene.from_array(filled, nodata=1.0, guess_fill=False)
    assert not sample_without_fill(named).fills


@pytest.mark.parametrize("shape", [(1, 61, 3), (13, 11, 1)])
@pytest.mark.slow
def test_one_row_or_one_band_gives_every_pixel_its_class(shape):
    truth = 1 + (np.indices(shape[:2])[1] > shape[1] // 2)
    cube = truth[..., None] * np.arange(1, shape[2] + 1) + 0.05 * np.random.default_rng(0).normal(
        size=shape
    )
    train = np.where(np.arange(truth.size).reshape(truth.shape) % 7 == 0, truth, 0)
    assert_array_equal(classes_of(cube, train), truth)
