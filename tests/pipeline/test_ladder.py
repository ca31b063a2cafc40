"""Padding, the joined product and merged fits are all for speed, and must change no result."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.bands import sample
from hsijax.classifiers import KernelRidge
from hsijax.features import MNF, PCA, Standardize, UnitLength, UnshadedBands, UnshadedMNF
from hsijax.features.joined import heads_of
from hsijax.ops import padding
from hsijax.parallel.programs import Program
from hsijax.pipeline.views import FittedViews, starts
from hsijax.stage import Tile
from tests.support import make_fields

# So few components that bands are padded too.
NARROW = {"views.spectra.pca.components": 4, "views.shape.pca.components": 4} | {
    f"views.{name}.unshaded_mnf.components": 5
    for name in ("denoised", "blurred", "patches", "fields", "guide")
}


@contextmanager
def without_shortcuts():
    with ExitStack() as stack:
        stack.enter_context(mock.patch.multiple(padding, _LANES=1, _CHEAP_PIXELS=-np.inf))
        stack.enter_context(mock.patch.object(KernelRidge, "room", lambda _, *sizes: sizes))
        stack.enter_context(mock.patch("hsijax.pipeline.fitting.fitter._FEWEST", np.inf))
        yield


def mapped(scene, labels, settings=NARROW, **options):
    model = hsijax.fit(scene, labels, settings=settings, **options)
    return model, hsijax.predict(model, scene)


@pytest.mark.slow
@settings(max_examples=2)
@example(rows=70, cols=33, bands=19, classes=5, each=7)
@given(
    rows=st.integers(31, 80),
    cols=st.integers(20, 70),
    bands=st.integers(7, 40),
    classes=st.integers(2, 5),
    each=st.integers(4, 20),
)
def test_padding_of_pixels_bands_labels_and_classes_changes_no_result(
    rows, cols, bands, classes, each
):
    cube, _, train = make_fields(rows, cols, bands, range(1, classes + 1), each=each)
    cube[rows // 2, 3:9], train[rows // 2] = np.nan, 0
    model, result = mapped(cube, train)
    with without_shortcuts():
        plain_model, plain = mapped(cube, train)
    assert model.stages() == plain_model.stages()
    assert model.estimate["held_out"] == plain_model.estimate["held_out"]
    assert model.estimate["oa"] == pytest.approx(plain_model.estimate["oa"], abs=1e-3)
    assert jax.tree.map(np.shape, model.classifier_state) == jax.tree.map(
        np.shape, plain_model.classifier_state
    )
    assert_allclose(result.probabilities, plain.probabilities, atol=5e-3)
    assert_allclose(result.novelty, plain.novelty, atol=1e-2, rtol=1e-2)
    assert np.mean(result.classes == plain.classes) > 0.999


@pytest.mark.slow
def test_padding_does_not_change_which_labels_become_landmarks(fields):
    few = {"classifier.exact": 1, "classifier.landmarks": 16, "smoother": "none"}
    result = mapped(fields.cube, fields.train, few, estimate=False)[1]
    with without_shortcuts():
        plain = mapped(fields.cube, fields.train, few, estimate=False)[1]
    assert_allclose(result.probabilities, plain.probabilities, atol=5e-3)


@pytest.mark.cpu
def test_another_cube_with_other_bands_labels_and_classes_needs_no_new_program():
    def calls(cube, _, train):
        found, call = set(), Program.__call__

        def record(program, *arguments):
            leaves, structure = jax.tree.flatten(arguments)
            found.add((program.function, structure, *map(jax.typeof, leaves)))
            return call(program, *arguments)

        with mock.patch.object(Program, "__call__", record):
            mapped(hsijax.cached(cube), train)
        return found

    first = calls(*make_fields(60, 45, 20, each=12))
    assert first and calls(*make_fields(37, 64, 29, ids=(1, 2, 3), each=23)) <= first


def test_the_joined_product_equals_the_stages_one_after_another(fields):
    views = [
        (UnshadedBands(), PCA(components=5, whiten=False)),
        (UnitLength(), Standardize(), MNF(components=4)),
        (UnshadedMNF(components=6),),
    ]
    assert set(heads_of(views)) == set(views)
    fitted, tile = FittedViews(), Tile.of(np.ones(fields.truth.shape, bool))
    found = fitted.fit(jax.random.key(0), views, fields.cube, tile, tile.valid)
    for view in views:
        image = fields.cube
        for start in starts(view):
            image = start[-1].apply(fitted.states[start], image, tile)
        assert_allclose(found[view], image, atol=1e-3)


@pytest.mark.parametrize("large", [False, True])
def test_a_cached_scene_is_not_read_again_and_gives_the_same_map(fields, large, monkeypatch):
    if large:
        monkeypatch.setattr(sample, "_WHOLE_PIXELS", 1000)
    plain = hsijax.Scene.from_array(fields.cube)
    reader = mock.Mock(side_effect=plain.reader)
    scene = hsijax.cached(replace(plain, reader=reader))
    more = make_fields(each=14).train
    first = hsijax.fit(scene, fields.train, estimate=False)
    reader.reset_mock()
    with mock.patch.object(FittedViews, "apply", side_effect=AssertionError):
        model = hsijax.fit(scene, more, estimate=False)
    found, earlier = hsijax.predict(model, scene), hsijax.predict(first, scene)
    assert large or not reader.called
    for result, labels in ((found, more), (earlier, fields.train)):
        expected = mapped(plain, labels, {}, estimate=False)[1]
        assert result.fitted
        assert_array_equal(result.classes, expected.classes)
        assert_allclose(result.probabilities, expected.probabilities, atol=1e-4)
        assert_allclose(result.novelty, expected.novelty, atol=1e-3)


def test_what_a_scene_keeps_does_not_reach_a_changed_copy_or_another_model(fields):
    scene, other = hsijax.cached(fields.cube), make_fields(seed=1)
    model = hsijax.fit(scene, fields.train, estimate=False)
    copy = replace(scene, reader=hsijax.Scene.from_array(other.cube).reader)
    assert_array_equal(*(hsijax.predict(model, own).classes for own in (copy, other.cube)))
    stranger = hsijax.fit(other.cube, other.train, estimate=False)
    assert_array_equal(*(hsijax.predict(stranger, own).classes for own in (scene, fields.cube)))
