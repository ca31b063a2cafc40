"""A cached scene saves work, and must give the maps of a plain one."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.pipeline.preparation.scene_cache import Store
from tests.pipeline.scenes import LARGE, SPATIAL, in_corner
from tests.support import make_fields


def watched(cube):
    plain = hsijax.Scene.from_array(cube)
    reader = mock.Mock(side_effect=plain.reader)
    return hsijax.cached(replace(plain, reader=reader)), reader


def test_a_small_scene_is_read_once_for_all_fits_and_maps(fields):
    (scene, reader), more = watched(fields.cube), make_fields(each=14).train
    first = hsijax.fit(scene, fields.train, estimate=False)
    reader.reset_mock()
    second = hsijax.fit(scene, more, estimate=False)
    for model, labels in ((second, more), (first, fields.train)):
        result = hsijax.predict(model, scene)
        expected = hsijax.predict(hsijax.fit(fields.cube, labels, estimate=False), fields.cube)
        assert result.fitted and not reader.called
        assert_allclose(result.probabilities, expected.probabilities, atol=1e-4)
        assert_allclose(result.novelty, expected.novelty, atol=1e-3)
        assert_array_equal(result.preview.image, expected.preview.image)


def test_a_large_scene_is_read_once_around_its_labels_and_in_a_window():
    (scene, reader), window, train = watched(LARGE.cube), (9, 9, 12, 9), in_corner(LARGE)
    for labels, reads in ((train, True), (train % 7, False)):
        reader.reset_mock()
        model = hsijax.fit(scene, labels, SPATIAL, estimate=False)
        found = hsijax.predict(model, scene, window=window).probabilities
        assert reader.called == reads
        plain = hsijax.fit(LARGE.cube, labels, SPATIAL, estimate=False)
        assert_allclose(found, hsijax.predict(plain, LARGE.cube, window=window).probabilities)


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_outlying_labels_that_are_taken_back_give_the_earlier_model_again():
    cube, first, second = LARGE.cube.copy(), in_corner(LARGE), in_corner(LARGE)
    cube[100, :4], first[100, :4] = 100, 9
    cube[200, :4], second[200, :4] = 1000, 9
    scene, recipe = hsijax.cached(cube), {"classifier": "kernel_ridge"}
    a, b, c = (hsijax.fit(scene, own, recipe, estimate=False) for own in (first, second, first))
    assert a.bands.reach == c.bands.reach < b.bands.reach
    assert a.fitted_views.widths == c.fitted_views.widths


def test_what_a_scene_keeps_does_not_reach_a_changed_copy_or_another_model(fields):
    scene, other = hsijax.cached(fields.cube), make_fields(seed=1)
    model = hsijax.fit(scene, fields.train, estimate=False)
    copy = replace(scene, reader=hsijax.Scene.from_array(other.cube).reader)
    assert_array_equal(*(hsijax.predict(model, own).classes for own in (copy, other.cube)))
    stranger = hsijax.fit(other.cube, other.train, estimate=False)
    assert_array_equal(*(hsijax.predict(stranger, own).classes for own in (scene, fields.cube)))


def test_a_model_of_the_mirrored_scene_has_the_same_bands_and_is_still_a_stranger(fields):
    scene = hsijax.cached(fields.cube)
    own = hsijax.fit(scene, fields.train, estimate=False)
    mirrored = hsijax.fit(fields.cube[::-1], fields.train[::-1], estimate=False)
    assert_array_equal(own.bands.high, mirrored.bands.high)
    result = hsijax.predict(mirrored, scene)
    assert not result.fitted and np.mean(result.classes == fields.truth) > 0.95


@pytest.mark.parametrize(("spared", "kept"), [("", "bcd"), ("a", "acd"), ("abc", "abc")])
def test_the_oldest_arrays_make_way_unless_they_are_spared(spared, kept):
    store = Store(limit=30)
    for key in "abcd":
        store.put(key, [np.zeros(10, np.uint8)], spared)
    assert "".join(store.kept) == kept
