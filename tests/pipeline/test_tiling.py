import sys
from dataclasses import replace
from functools import cache
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

import hsijax
from hsijax.bands import sample
from hsijax.features import Gaussian
from hsijax.ops.padding import shape_rung
from hsijax.parallel import executables
from hsijax.parallel.memory import parse_memory
from hsijax.pipeline.fitting import covering
from hsijax.pipeline.fitting.covering import cover
from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.pipeline.fitting.packing import lay_out
from hsijax.pipeline.fitting.prepared_scene import PreparedScene
from hsijax.pipeline.tiles import common_pieces, pieces, read_ahead
from hsijax.scene import Window
from hsijax.stage import Feature, Halo, register
from tests.support import make_fields

EXACT = {
    "views": {"a": [{"kind": "gaussian", "sigma": 0.5}, {"kind": "mean_pool", "size": 4}]},
    "classifier": "kernel_ridge",
    "smoother": {"kind": "crf", "weight": 4, "sigma": 0.6, "iterations": 2, "tolerance": 0},
}


@settings(max_examples=200)
@given(
    st.integers(1, 200),
    st.integers(1, 200),
    st.integers(0, 20),
    st.sampled_from([1, 2, 8]),
    st.integers(1, 9000),
)
def test_cores_cover_the_scene_and_windows_hold_their_halos(rows, cols, reach, stride, pixels):
    scene, covered = Window(0, 0, rows, cols), np.zeros((rows, cols), bool)
    plan = pieces((rows, cols), Halo(reach, stride=stride), pixels)
    for window, core in plan:
        needed = core.grow(reach).intersect(scene)
        assert window.intersect(scene) == window
        assert window.intersect(needed) == needed
        assert window.row % stride == window.col % stride == 0
        covered[core.slices] = True
    assert covered.all()
    assert len({(window.shape, core.shape) for window, core in plan}) == 1


@cache
def exact_model():
    fields = make_fields()
    return hsijax.fit(fields.cube, fields.train, EXACT, estimate=False)


@settings(max_examples=6)
@given(st.integers(1, 90), st.integers(35, 90), st.integers(1, 600))
def test_where_halos_are_exact_tiled_equals_whole(rows, cols, kilobytes):
    model, cube = exact_model(), make_fields(90, 90).cube[:rows, :cols].copy()
    cube[rows // 3 : rows // 2, : cols // 2] = np.nan
    assert model.classifier_halo.exact and model.smoother_halo.exact
    tiled, whole = (
        hsijax.predict(model, cube, memory=m).probabilities for m in (f"{kilobytes}kB", "2GB")
    )
    assert_allclose(tiled, whole, atol=2e-3)


@pytest.mark.slow
def test_with_auto_tiles_agree_with_the_whole_on_real_data():
    scene, truth = hsijax.datasets.indian_pines()
    model = hsijax.fit(scene, hsijax.splits.per_class(truth, 15).train, estimate=False)
    cube = np.tile(scene.read(), (3, 1, 1))
    assert model.smoother.kind == "random_walk"
    assert len(pieces(cube.shape[:2], model.smoother_halo, 1000)) > 1
    tiled, whole = (hsijax.predict(model, cube, memory=m).classes for m in ("10MB", "8GB"))
    assert np.mean(tiled == whole) >= 0.999


@given(st.integers(1, 5000), st.integers(1, 5000))
def test_padding_holds_the_tile_and_adds_little(rows, cols):
    tall, wide = shape_rung((rows, cols))
    assert rows <= tall <= max(160, 1.28 * rows) and cols <= wide <= max(160, 1.28 * cols)
    assert tall * wide <= 2 * rows * cols + 160**2


@settings(max_examples=200)
@given(st.integers(1, 900), st.integers(1, 900), st.integers(0, 40), st.integers(1, 200_000))
def test_tiles_on_the_ladder_cover_the_scene_and_hold_their_halos(rows, cols, reach, pixels):
    scene, covered = Window(0, 0, rows, cols), np.zeros((rows, cols), bool)
    plan, shape = common_pieces((rows, cols), Halo(reach), pixels)
    for window, core in plan:
        needed = core.grow(reach).intersect(scene)
        assert window.intersect(scene) == window and window.intersect(needed) == needed
        assert window.rows <= shape[0] and window.cols <= shape[1]
        covered[core.slices] = True
    assert covered.all()
    assert shape[0] * shape[1] <= pixels or plan == pieces((rows, cols), Halo(reach), pixels)


@register("shape_recorder")
class ShapeRecorder(Feature):
    paddable = True
    traced = mock.Mock()

    def apply(self, state, image, tile):
        self.traced(image.shape[:2])
        return image


@pytest.mark.slow
def test_cubes_of_like_sizes_share_programs_and_keep_their_probabilities(monkeypatch):
    recipe = {
        "views": {"guide": ["shape_recorder", "gaussian", "edge_preserving"]},
        "classifier": "kernel_ridge",
        "smoother": "random_walk",
    }
    scans = [make_fields(*shape) for shape in [(40, 35), (47, 41), (33, 64)]]
    cubes, labels = [scan.cube for scan in scans], [scan.train for scan in scans]

    def mapped():
        ShapeRecorder.traced.reset_mock()
        model = hsijax.fit(cubes[:2], labels[:2], recipe, estimate=False)
        found = [hsijax.predict(model, cube).probabilities for cube in cubes]
        return found, {call.args[0] for call in ShapeRecorder.traced.call_args_list}

    found, shapes = mapped()
    assert (64, 64) in shapes and not shapes & {cube.shape[:2] for cube in cubes}
    monkeypatch.setattr(ShapeRecorder, "paddable", False)
    expected, shapes = mapped()
    assert shapes >= {cube.shape[:2] for cube in cubes} and (64, 64) not in shapes
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-4)


def test_a_tile_without_data_is_not_computed():
    model, cube = exact_model(), make_fields(90, 90).cube
    cube[16:], cube[:, 16:] = np.nan, np.nan
    with mock.patch.object(
        type(model.fitted_views), "apply", autospec=True, side_effect=type(model.fitted_views).apply
    ) as apply:
        result = hsijax.predict(model, cube, memory="1kB")
    assert (apply.call_count, result.valid.sum()) == (4, 256)


@pytest.mark.parametrize("clustered", [True, False])
def test_a_large_scene_is_fitted_from_windows_alone(monkeypatch, clustered):
    monkeypatch.setattr(sample, "_WHOLE_PIXELS", 9000)
    fields, windows = make_fields(400, 330), []
    train = np.pad(make_fields().train, ((0, 360), (0, 300))) if clustered else fields.train
    scene = hsijax.Scene.from_array(fields.cube)
    watched = replace(scene, reader=lambda window: windows.append(window) or scene.reader(window))
    model = hsijax.fit(watched, train, EXACT)
    assert max(window.rows * window.cols for window in windows) <= 160**2
    assert not clustered or sum(window.rows * window.cols for window in windows) < 400 * 330 / 4
    result = hsijax.predict(model, scene)
    assert result.fitted
    assert np.mean(result.classes == fields.truth) > 0.85


@given(st.integers(0, 1000), st.integers(1, 300), st.integers(100, 20_000))
def test_each_labelled_pixel_has_its_own_place_in_the_mosaic(seed, count, budget):
    flat = np.unique(np.random.default_rng(seed).integers(500 * 300, size=count))
    mosaic = lay_out(Window(0, 0, 500, 300), *np.divmod(flat, 300), budget)
    image, scene = np.full(mosaic.shape, -1), np.arange(500 * 300).reshape(500, 300)
    for source, target in mosaic.regions:
        assert (image[target.grow(1).intersect(Window(0, 0, *mosaic.shape)).slices] == -1).all()
        image[target.slices] = scene[source.slices]
    assert (image[mosaic.rows, mosaic.cols] == np.where(mosaic.surrounded, flat, -1)).all()
    assert len(set(zip(mosaic.rows, mosaic.cols, strict=True))) == len(flat)


@given(st.integers(0, 1000), st.integers(0, 30), st.integers(1, 7), st.integers(100, 20_000))
def test_in_the_mosaic_a_pixel_has_the_context_that_it_has_in_the_scene(
    seed, reach, stride, budget
):
    rows, cols = np.divmod(np.unique(np.random.default_rng(seed).integers(60_000, size=12)), 200)
    mosaic = lay_out(Window(0, 0, 300, 200), rows, cols, budget, Halo(reach, stride=stride))
    image, scene = np.zeros(mosaic.shape), 1 + np.arange(60_000).reshape(300, 200)
    image[mosaic.rows, mosaic.cols] = scene[rows, cols]
    for source, target in mosaic.regions:
        image[target.slices] = scene[source.slices]
    ours, theirs = (
        sliding_window_view(np.pad(x, reach), [2 * reach + 1] * 2) for x in (image, scene)
    )
    at = np.stack([mosaic.rows, mosaic.cols, rows, cols])[:, mosaic.surrounded]
    assert (ours[*at[:2]] == theirs[*at[2:]]).all() and not ((at[:2] - at[2:]) % stride).any()


def test_memory_is_read_as_people_write_it():
    assert [parse_memory(text) for text in ("500MB", "2g", "1.5 GiB")] == [
        5 * 10**8,
        2 * 10**9,
        3 * 2**29,
    ]
    with pytest.raises(hsijax.InputError, match="500MB"):
        parse_memory("2")


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
@pytest.mark.parametrize(("limit", "cleared"), [(10**9, False), (4, True)])
def test_compiled_programs_are_dropped_only_when_memory_maps_run_short(tmp_path, limit, cleared):
    program = jax.jit(lambda x: 2 * x.cumsum())
    program(jax.device_put(np.ones(3), jax.devices("cpu")[0]))
    (stated := tmp_path / "max_map_count").write_text(f"{limit}\n")
    with mock.patch.object(executables, "_LIMIT", stated), mock.patch("jax.clear_caches") as clear:
        assert list(read_ahead([1], str)) == [(1, "1")]
    assert clear.called == cleared


@given(
    st.lists(st.tuples(*[st.integers(0, 2999)] * 2, *[st.integers(1, 150)] * 2), min_size=1),
    st.integers(0, 40),
    st.booleans(),
)
def test_the_pieces_of_a_mosaic_cover_its_parts_and_hold_their_halos(parts, reach, paddable):
    scene = Window(0, 0, 3000, 3000)
    parts = [Window(*part).intersect(scene) for part in parts]
    covered = np.zeros(scene.shape, bool)
    for (window, core), shape in cover(
        np.array(parts), [scene], Halo(reach), paddable=paddable
    ).items():
        needed = core.grow(reach).intersect(scene)
        assert window.intersect(scene) == window and window.intersect(needed) == needed
        assert window.rows <= shape[0] and window.cols <= shape[1]
        covered[core.slices] = True
    assert all(covered[part.slices].all() for part in parts)


def test_labels_far_apart_get_pieces_of_their_own_with_the_same_views(monkeypatch):
    monkeypatch.setattr(sample, "_WHOLE_PIXELS", 9000)
    fields, windows = make_fields(400, 330, each=2), []
    scene, labels = hsijax.Scene.from_array(fields.cube), hsijax.Labels.from_array(fields.train)
    watched = replace(scene, reader=lambda window: windows.append(window) or scene.reader(window))
    prepared, views = PreparedScene(watched), (("x", (Gaussian(sigma=(2.0,)),)),)

    def gathered():
        windows.clear()
        image = Mosaic(prepared, labels, padding=True).tile(views).views["x"]
        return image, sum(window.rows * window.cols for window in windows)

    expected, by_grid = gathered()
    monkeypatch.setattr(covering, "COMPILING", 0)
    found, read = gathered()
    assert read < by_grid / 3
    assert_allclose(found, expected, rtol=1e-4)
