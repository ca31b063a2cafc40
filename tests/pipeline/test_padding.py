"""Padding, the views' heads and merged fits are all for speed, and must change no result."""

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hsijax
from hsijax.classifiers import KernelRidge
from hsijax.conformance import Case
from hsijax.ops.padding import padded_shape, padded_size
from hsijax.stage import Feature, register
from tests.support import make_fields

# So few components that bands are padded too.
NARROW = {"views.spectra.pca.components": 4, "views.shape.pca.components": 4} | {
    f"views.{name}.unshaded_mnf.components": 5
    for name in ("denoised", "blurred", "patches", "fields", "guide")
}


@register("unpadded")
class Unpadded(Feature):
    """It changes nothing, but a recipe that has it is not padded, and its view has no head."""

    def apply(self, state, image, tile):
        return image


def mapped(scene, labels, settings=NARROW, *, padding=True):
    tree = hsijax.load_recipe("auto", settings).tree
    views = {name: ["unpadded"] * (not padding) + view for name, view in tree["views"].items()}
    model = hsijax.fit(scene, labels, tree | {"views": views})
    return model, hsijax.predict(model, scene)


@given(st.integers(1, 10**6), st.sampled_from([1, 16, 128]), st.integers(2, 6))
def test_a_padded_size_is_the_next_multiple_with_so_few_digits(size, step, digits):
    sizes = {m << k for m in range(1, 2**digits) for k in range(22)}
    expected = min(n for n in sizes if n >= size and n % step == 0)
    assert padded_size(size, step, digits) == expected


@given(st.integers(1, 5000), st.integers(1, 5000))
def test_padding_holds_the_tile_and_adds_little(rows, cols):
    tall, wide = padded_shape((rows, cols))
    assert rows <= tall <= max(160, 1.25 * rows) and cols <= wide <= max(160, 1.25 * cols)
    assert tall * wide <= 2 * rows * cols + 160**2


@pytest.mark.slow
@settings(max_examples=1)
@example(rows=60, cols=33, bands=19, classes=5, each=7)
@given(
    rows=st.integers(31, 64),
    cols=st.integers(20, 64),
    bands=st.integers(17, 32),
    classes=st.integers(2, 5),
    each=st.integers(4, 20),
)
def test_padding_of_pixels_bands_and_labels_changes_no_result(rows, cols, bands, classes, each):
    cube, _, train = make_fields(rows, cols, bands, range(1, classes + 1), each=each)
    cube[rows // 2, 3:9], train[rows // 2] = np.nan, 0
    (model, result), (plain_model, plain) = (mapped(cube, train, padding=p) for p in (True, False))
    assert model.smoother == plain_model.smoother
    assert model.estimate["held_out"] == plain_model.estimate["held_out"]
    assert model.estimate["oa"] == pytest.approx(plain_model.estimate["oa"], abs=1e-3)
    shapes = (jax.tree.map(np.shape, own.classifier_state) for own in (model, plain_model))
    assert next(shapes) == next(shapes)
    assert_allclose(result.probabilities, plain.probabilities, atol=5e-3)
    assert_allclose(result.novelty, plain.novelty, atol=1e-2, rtol=1e-2)
    assert np.mean(result.classes == plain.classes) > 0.999


@pytest.mark.parametrize(("exact", "points"), [(39, 16), (40, 40)])
@pytest.mark.slow
def test_padding_does_not_change_whether_or_which_labels_become_landmarks(fields, exact, points):
    ridge = {"kind": "kernel_ridge", "exact": exact, "landmarks": 16}
    padded, plain = (
        hsijax.fit(
            fields.cube, fields.train, {"views": {"x": view}, "classifier": ridge}, estimate=False
        ).classifier_state["views"]["x"]["points"]
        for view in ([], ["unpadded"])
    )
    assert len(padded) == points
    assert_allclose(padded, plain, atol=1e-5)


@pytest.mark.cpu
def test_another_cube_with_other_bands_labels_and_classes_needs_no_new_program(tmp_path):
    lowered = []

    def listen(event, _, fun_name="", **__):
        lowered.extend([fun_name] * event.endswith("jaxpr_to_mlir_module_duration"))

    first, second = make_fields(60, 45, 20, each=12), make_fields(37, 64, 29, (1, 2, 3), each=23)
    mapped(first.cube, first.train)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        model, result = mapped(second.cube, second.train)
        jax.jit(lambda: 1)()
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert lowered == ["jit(<lambda>)"]
    hsijax.save(model, tmp_path)
    assert (hsijax.predict(hsijax.load(tmp_path), second.cube).classes == result.classes).all()


def test_fits_that_are_applied_together_each_give_what_they_give_under_jit():
    ridge = KernelRidge(linear="image")
    _, tile, examples = Case(ridge).inputs
    folds = (examples.train._replace(present=np.arange(40) < count) for count in (36, 30, 20))
    states = [ridge.fit(jax.random.key(0), tile, type(examples)(t, t, 3)) for t in folds]
    for state, found in zip(states, ridge.apply_together(states, tile), strict=True):
        assert_allclose(found[tile.valid], jax.jit(ridge.apply)(state, tile)[tile.valid], atol=1e-4)
