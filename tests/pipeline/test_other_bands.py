"""Cubes whose bands or units are not the model's are read rightly, or refused."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax import InputError, Scene
from hsijax.bands.conversion import conversion_to
from hsijax.bands.survey import survey

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")


def converted(fitted, given):
    """For the details of two cubes, the second's band that is read as each of the first's."""
    scenes = []
    for details in (fitted, given):
        count = len(details.get("band_names", details.get("wavelengths", range(3))))
        scenes += [Scene.from_array(np.random.default_rng(0).random((4, 5, count)), **details)]
    bands = survey(scenes[0], scenes[0].read()).bands
    return conversion_to(bands, scenes[1], scenes[1].read()).picked.tolist()


def by_name(fitted, given):
    return converted(*({"band_names": tuple(own.split(","))} for own in (fitted, given)))


@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        ("B1,B2,B3", "B2,B3,B4"),
        ("B2,B3,B4", "B1,B2,B3"),
        ("B1,B2,B3", "B5,B6,B7"),
        ("B1,B2,B3", "B1,B2"),
        ("B7,B8,B9", "B7,B8A,B9"),
        ("SR_B2,SR_B3,SR_B4", "B03,B04,B05"),
        ("Band 1,Band 2,Band 3", "Band 2,Band 3,Band 4"),
        ("blue,green,red", "green,red,nir"),
        ("may_blue,may_green", "june_red,june_nir"),
    ],
)
def test_names_that_show_other_bands_are_refused(fitted, given):
    with pytest.raises(InputError, match=r"no band named .* `wavelengths`"):
        by_name(fitted, given)


@pytest.mark.parametrize(
    ("fitted", "given", "picked"),
    [
        ("B2,B3,B4", "SR_B4,QA,SR_B3,SR_B2", [3, 2, 0]),
        ("may_red,may_green", "june_green,june_red", [1, 0]),
        ("Band 1,Band 2,Band 3", "B2,B3,B4", [0, 1, 2]),
        ("B2,B3,B4", "Band 1,Band 2,Band 3", [0, 1, 2]),
        ("B2,B3,B4", "blue,green,red", [0, 1, 2]),
    ],
)
def test_names_pick_the_bands_unless_they_say_nothing(fitted, given, picked):
    assert by_name(fitted, given) == picked


def test_wavelengths_overrule_names():
    one, other = ({"band_names": (*n,), "wavelengths": [500, 600, 700]} for n in ("abc", "bcd"))
    assert converted(one, other) == [0, 1, 2]


def test_a_band_that_the_file_marks_as_bad_is_not_read():
    with pytest.raises(InputError, match="marks bands 2 as bad"):
        converted({}, {"bad_bands": (1,)})
    assert converted({"bad_bands": (1,)}, {}) == [0, 2]


def test_much_wider_bands_are_refused_and_the_other_order_works():
    fine, wide = ({"wavelengths": np.arange(500 + step / 2, 700, step)} for step in (5, 20))
    with pytest.raises(InputError, match=r"20 nm wide where the model's are 5 nm.* the first"):
        converted(fine, wide)
    assert converted(wide, fine) == [*range(40)]


@pytest.fixture(scope="module")
def corrected(fields):
    scene = replace(Scene.from_array(fields.cube), correction="dark and white")
    return hsijax.fit(scene, fields.train, estimate=False)


def test_a_scan_that_another_program_corrected_is_mapped(fields, corrected):
    found = hsijax.predict(corrected, fields.cube[::-1]).classes
    assert np.mean(found == fields.truth[::-1]) > 0.95


@pytest.mark.parametrize(("gain", "correction"), [(1000, ""), (2, ""), (1, "white")])
def test_a_scan_with_another_correction_is_refused(fields, corrected, gain, correction):
    scene = replace(Scene.from_array(gain * fields.cube[::-1]), correction=correction)
    with pytest.raises(InputError, match="Give `dark` and `white`"):
        hsijax.predict(corrected, scene)


def test_choosing_the_alignment_settles_a_doubtful_correction(fields, corrected):
    found = hsijax.predict(corrected, 2 * fields.cube[::-1], align="bands").probabilities
    assert_allclose(found, hsijax.predict(corrected, fields.cube[::-1]).probabilities, atol=1e-3)


def test_other_units_that_cannot_be_aligned_are_refused(fields):
    model, few = hsijax.fit(fields.cube, fields.train, estimate=False), 1e4 * fields.cube[:3, :3]
    with pytest.raises(InputError, match='`align="none"`'):
        hsijax.predict(model, few)
    assert_array_equal(hsijax.predict(model, few, align="none").classes.shape, (3, 3))
