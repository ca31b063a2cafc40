"""Several cubes of one fit, whose bands or corrections differ."""

from dataclasses import replace

import pytest

import hsijax
from hsijax import InputError, Scene

SVM = {"classifier": {"kind": "svm", "C": 1, "gamma": 0.1}}


def test_bands_that_any_cube_marks_as_bad_are_left_out(fields):
    cubes = [Scene.from_array(fields.cube, bad_bands=bad) for bad in ((0,), (5,), (5, 11))]
    model = hsijax.fit(cubes, [fields.train, fields.train, None], SVM, estimate=False)
    assert model.bands.kept.tolist() == [1, 2, 3, 4, 6, 7, 8, 9, 10]


@pytest.mark.parametrize(("correction", "gain"), [("dark", 1), ("dark and white", 3)])
def test_a_corrected_and_a_raw_scan_are_not_fitted_together(fields, correction, gain):
    cubes = [replace(Scene.from_array(fields.cube), correction=correction), gain * fields.cube]
    with pytest.raises(InputError, match="cube 2 is not corrected by hsijax"):
        hsijax.fit(cubes, [fields.train] * 2)
