import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_interp_spline
from spectral import BandResampler

import hsijax
from hsijax import HsijaxWarning, InputError, Scene
from hsijax.ops.spectral_response import response_matrix

CENTRES = np.arange(500, 740, 20.0)


def sensor(cube, centres):
    return Scene.from_array(
        cube,
        name="new.hdr",
        wavelengths=centres,
        widths=np.full(len(centres), abs(centres[1] - centres[0])),
    )


@pytest.fixture(scope="module")
def model(fields):
    return hsijax.fit(sensor(fields.cube, CENTRES), fields.train, estimate=False)


def test_the_weights_equal_spectral_pythons():
    rng = np.random.default_rng(0)
    source, target = np.arange(400, 1000, 6.5), np.arange(430, 950, 11.0)
    widths = [rng.uniform(6.6, 8, len(source)), rng.uniform(9, 14, len(target))]
    expected = BandResampler(source, target, *widths).matrix
    assert_allclose(response_matrix(source, widths[0], target, widths[1])[0], expected, atol=1e-6)


def test_another_sensor_is_resampled_to_the_same_map(fields, model):
    finer = np.arange(487, 735, 3.0)
    cube = make_interp_spline(CENTRES, fields.cube, k=3, axis=2)(finer.clip(500, 720))
    with pytest.warns(HsijaxWarning, match="resampled"):
        classes = hsijax.predict(model, sensor(cube, finer)).classes
    assert np.mean(classes == hsijax.predict(model, fields.cube).classes) > 0.97


def test_an_array_without_widths_is_resampled_by_its_spacing(fields, model):
    finer = np.arange(487, 735, 3.0)
    cube = make_interp_spline(CENTRES, fields.cube, k=3, axis=2)(finer.clip(500, 720))
    with pytest.warns(HsijaxWarning, match="resampled"):
        scenes = Scene.from_array(cube, wavelengths=finer), sensor(cube, finer)
        assert_allclose(*(hsijax.predict(model, s).probabilities for s in scenes), atol=1e-5)


def test_the_same_bands_in_another_order_are_picked_by_wavelength(fields, model):
    with warnings.catch_warnings(action="error", category=HsijaxWarning):
        turned = hsijax.predict(model, sensor(fields.cube[::-1, :, ::-1], CENTRES[::-1]))
    assert_array_equal(turned.probabilities, hsijax.predict(model, fields.cube[::-1]).probabilities)


def test_a_sensor_that_misses_bands_is_refused_even_with_the_same_count(fields, model):
    with pytest.raises(
        InputError, match=r"new\.hdr .* does not cover 5 of the model's 12 bands: 500-580 nm"
    ):
        hsijax.predict(model, sensor(fields.cube, CENTRES + 100))


def test_without_wavelengths_resampling_says_what_it_needs(fields, model):
    with pytest.raises(InputError, match="`wavelengths`"):
        hsijax.predict(model, fields.cube[..., :9])


@pytest.mark.parametrize("factor", [1e4, 1e-4, 2])
def test_values_far_from_the_fitted_ones_bring_a_warning(fields, model, factor):
    with pytest.warns(HsijaxWarning, match="lie far from"):
        hsijax.predict(model, fields.cube * factor)


def test_a_band_that_the_new_cube_has_zeroed_is_not_read_as_data(fields, model):
    with pytest.raises(InputError, match="needs bands 4, where"):
        hsijax.predict(model, fields.cube * (np.arange(12) != 3))


def named(cube, names):
    return Scene.from_array(cube, name="new.tif", band_names=tuple(names))


def test_named_bands_are_matched_by_name_also_after_saving(fields, tmp_path):
    names = np.array([f"B{k}" for k in range(1, 13)])
    hsijax.save(hsijax.fit(named(fields.cube, names), fields.train, estimate=False), tmp_path)
    model, order = hsijax.load(tmp_path), np.argsort(names)
    expected = hsijax.predict(model, fields.cube[::-1]).probabilities
    shuffled = np.dstack([fields.cube[::-1, :, :1], fields.cube[::-1, :, order]])
    with pytest.warns(HsijaxWarning, match="matched by name"):
        found = hsijax.predict(model, named(shuffled, ["height", *(f"b0{k + 1}" for k in order)]))
    assert_array_equal(found.probabilities, expected)
    with pytest.raises(InputError, match="no band named B12"):
        hsijax.predict(model, named(fields.cube, [*names[:11], "B13"]))
    with pytest.raises(InputError, match="12 bands but"):  # these names only count
        hsijax.predict(model, named(shuffled, [f"Band {k}" for k in range(1, 14)]))
