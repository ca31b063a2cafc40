import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

import hsijax
from hsijax.parallel.devices import Round
from hsijax.parallel.memory import parse_memory
from hsijax.pipeline.mapping.pool import Pool
from hsijax.pipeline.preparation.label_views import cover
from hsijax.pipeline.preparation.tile_layout import lay_out
from hsijax.pipeline.tiles import Piece, pieces_within, read_ahead
from hsijax.scene import Window
from hsijax.stage import Feature, Halo, register
from tests.pipeline.scenes import LARGE, SPATIAL, in_corner
from tests.support import make_fields


def covered_by(plan, scene, halo):
    """The mask of the cores. Each window must hold its core's halo, and fit its shape."""
    covered = np.zeros(scene.shape, bool)
    for window, core, shape in plan:
        assert scene.covers(window) and window.covers(core.grow(halo.pixels).intersect(scene))
        assert window.row % halo.stride == window.col % halo.stride == 0
        assert window.rows <= shape[0] and window.cols <= shape[1]
        covered[core.slices] = True
    return covered


@settings(max_examples=300)
@given(
    st.tuples(*[st.integers(0, 40)] * 2, *[st.integers(1, 500)] * 2),
    st.tuples(*[st.integers(0, 40)] * 2),
    st.builds(Halo, st.integers(0, 40), st.just(True), st.sampled_from([1, 2, 8])),
    st.integers(1, 200_000),
    st.booleans(),
)
def test_cores_cover_what_is_wanted_and_windows_hold_their_halos(
    wanted, more, halo, pixels, padding
):
    wanted = Window(*wanted)
    scene = Window(0, 0, wanted.row + wanted.rows + more[0], wanted.col + wanted.cols + more[1])
    plan = pieces_within(pixels, wanted, scene, halo, padding=padding)
    covered = covered_by(plan, scene, halo)
    assert covered[wanted.slices].all() and covered.sum() == wanted.rows * wanted.cols
    assert len({(window.shape, core.shape, shape) for window, core, shape in plan}) == 1
    assert padding or plan[0].shape == plan[0].window.shape
    smallest = 2 * halo.pixels + max(halo.pixels, 16) + 2 * halo.stride
    assert np.prod(plan[0].shape) <= max(pixels, smallest**2)


def test_a_scene_that_fits_is_one_tile_and_lines_of_like_lengths_share_a_shape():
    def plan(rows, cols):
        scene = Window(0, 0, rows, cols)
        return pieces_within(300_000, scene, scene, Halo(36), padding=True)

    assert [piece.shape for piece in plan(260, 260)] == [(320, 320)]
    assert plan(3625, 580)[0].shape == plan(3480, 580)[0].shape


@cache
def exact_model():
    fields = make_fields()
    return hsijax.fit(fields.cube, fields.train, SPATIAL, estimate=False)


@pytest.mark.parametrize(("rows", "cols", "kilobytes"), [(1, 70, 1), (80, 60, 400)])
def test_where_halos_are_exact_tiled_equals_whole(rows, cols, kilobytes):
    model, cube = exact_model(), make_fields(80, 70).cube[:rows, :cols].copy()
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
    assert 3 * model.smoother_halo.pixels < len(cube)
    tiled, whole = (hsijax.predict(model, cube, memory=m).classes for m in ("10MB", "8GB"))
    assert np.mean(tiled == whole) >= 0.999


@register("tile_counter")
class TileCounter(Feature):
    host = True
    applied = mock.Mock()

    def apply(self, state, image, tile):
        self.applied(tuple(tile.origin))
        return image


def test_a_tile_without_data_is_not_computed(fields):
    recipe = {"views": {"x": ["tile_counter"]}, "classifier": "kernel_ridge"}
    model, cube = hsijax.fit(fields.cube, fields.train, recipe), make_fields(64, 64).cube
    cube[16:], cube[:, :16], cube[:, 48:] = np.nan, np.nan, np.nan
    TileCounter.applied.reset_mock()
    assert hsijax.predict(model, cube, memory="1kB").valid.sum() == 16 * 32
    assert [call.args[0] for call in TileCounter.applied.call_args_list] == [(0, 16), (0, 32)]


@pytest.mark.parametrize("clustered", [True, False])
def test_a_large_scene_is_fitted_from_windows_alone(clustered):
    scene, windows, part = hsijax.Scene.from_array(LARGE.cube), [], Window(9, 9, 12, 9)
    watched = replace(scene, reader=lambda window: windows.append(window) or scene.reader(window))
    model = hsijax.fit(watched, in_corner(LARGE) if clustered else LARGE.train, SPATIAL)
    assert max(window.rows * window.cols for window in windows) <= 160**2
    assert not clustered or sum(window.rows * window.cols for window in windows) < 520 * 510 / 2
    result = hsijax.predict(model, scene, window=part)
    assert result.fitted
    assert np.mean(result.classes == LARGE.truth[part.slices]) > 0.8


@given(st.integers(0, 1000), st.integers(1, 300), st.integers(100, 20_000))
def test_each_labelled_pixel_has_its_own_place_in_the_training_tile(seed, count, budget):
    flat = np.unique(np.random.default_rng(seed).integers(500 * 300, size=count))
    layout = lay_out([Window(0, 0, 500, 300)], *np.divmod(flat, 300), budget)
    image, scene = np.full(layout.shape, -1), np.arange(500 * 300).reshape(500, 300)
    for source, target in layout.regions:
        assert (image[target.grow(1).intersect(Window(0, 0, *layout.shape)).slices] == -1).all()
        image[target.slices] = scene[source.slices]
    assert (image[*layout.places.T] == np.where(layout.surrounded, flat, -1)).all()
    assert len(set(zip(*layout.places.T, strict=True))) == len(flat)


@given(st.integers(0, 1000), st.integers(0, 30), st.integers(1, 7), st.integers(100, 20_000))
def test_in_the_training_tile_a_pixel_has_the_context_that_it_has_in_the_scene(
    seed, reach, stride, budget
):
    rows, cols = np.divmod(np.unique(np.random.default_rng(seed).integers(60_000, size=12)), 200)
    layout = lay_out([Window(0, 0, 300, 200)], rows, cols, budget, Halo(reach, stride=stride))
    image, scene = np.zeros(layout.shape), 1 + np.arange(60_000).reshape(300, 200)
    image[*layout.places.T] = scene[rows, cols]
    for source, target in layout.regions:
        image[target.slices] = scene[source.slices]
    ours, theirs = (
        sliding_window_view(np.pad(x, reach), [2 * reach + 1] * 2) for x in (image, scene)
    )
    at = np.stack([*layout.places.T, rows, cols])[:, layout.surrounded]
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
@pytest.mark.parametrize(("limit", "cleared"), [(b"1000000000", False), (b"4", True)])
def test_compiled_programs_are_dropped_only_when_memory_maps_run_short(limit, cleared):
    program, real = jax.jit(lambda x: 2 * x.cumsum()), Path.read_bytes
    program(jax.device_put(np.ones(3), jax.devices("cpu")[0]))

    def stated(path):
        return limit if path.name == "max_map_count" else real(path)

    with mock.patch.object(Path, "read_bytes", stated), mock.patch("jax.clear_caches") as clear:
        assert list(read_ahead([1, 2], str)) == [(1, "1"), (2, "2")]
    assert clear.called == cleared


@given(
    st.lists(st.tuples(*[st.integers(0, 2999)] * 2, *[st.integers(1, 150)] * 2), min_size=1),
    st.integers(0, 40),
    st.booleans(),
)
def test_the_pieces_around_labels_cover_their_parts(parts, reach, padding):
    scene, halo = Window(0, 0, 3000, 3000), Halo(reach)
    parts = [Window(*part).intersect(scene) for part in parts]
    covered = covered_by(cover(np.array(parts), [scene], halo, padding=padding), scene, halo)
    assert all(covered[part.slices].all() for part in parts)


def test_labels_far_apart_get_pieces_of_their_own():
    parts = np.array(
        [(row, col, 13, 13) for row in range(80, 3000, 300) for col in (80, 700, 1900)]
    )
    plan = cover(parts, [Window(0, 0, 3000, 3000)], Halo(36), padding=True)
    assert [(*core, *shape) for _, core, shape in plan] == [(*part, 96, 96) for part in parts]


def test_the_pool_is_the_same_whichever_tile_is_done_first():
    def drawn(order):
        pool = Pool(cols=30, salt=1, size=200, views={"own": np.zeros((0, 1), np.float32)})
        for top in order:  # the cores overlap, and each tile's view holds its first row
            piece = Piece(window := hsijax.Window(top, 0, 20, 30), window, window.shape)
            view, valid = np.full((20, 30, 1), top, np.float32), np.ones((20, 30), bool)
            pool.draw(Round(jax.local_devices()[:1], 1), [piece], [valid], {"own": view})
        return pool.flat, pool.views["own"][:, 0]

    for flat, tops in map(drawn, ([0, 10], [10, 0])):
        np.testing.assert_array_equal(flat, drawn([0, 10])[0])
        np.testing.assert_array_equal(tops, np.where(flat // 30 < 20, 0, 10))


def test_a_scene_of_one_tile_also_drops_programs_when_memory_maps_run_short(fields):
    recipe = {"views": {"bands": ["standardize"]}, "classifier": "kernel_ridge"}
    model = hsijax.fit(fields.cube, fields.train, recipe, estimate=False)
    with mock.patch("hsijax.pipeline.mapping.prediction.forget_if_crowded") as forget:
        hsijax.predict(model, fields.cube)
    forget.assert_called_once()
