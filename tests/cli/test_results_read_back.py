"""Whatever hsijax writes lies in the right place, and is read back as it was meant."""

import json
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from rasterio import Affine, warp
from rasterio.control import GroundControlPoint

from experiments.benchmarks import layouts
from hsijax import Scene, read_labels, read_scene
from hsijax.io.writing import exports, geotiff
from hsijax.report.areas import PixelAreas
from hsijax.scene import Georeference
from tests.cli.plain import CLEAN, PLAIN
from tests.grids import UTM
from tests.io.samples import class_names, write_layer, write_lines
from tests.support import read_band, run, swath_degrees, write_geotiff, write_swath


def classify(cube, labels, output):
    said = run("classify", cube, "--labels", labels, "-o", output, "--envi", "--polygons", *PLAIN)
    return said.stderr


@pytest.mark.slow
@settings(max_examples=15)
@given(data=st.data())
def test_a_random_map_comes_back_from_each_of_its_files(tmp_path_factory, data):
    folder, rng = (
        tmp_path_factory.mktemp("map"),
        np.random.default_rng(data.draw(st.integers(0, 999))),
    )
    ids = sorted(
        data.draw(st.sets(st.sampled_from([0, 1, 2, 10, 255, 300]), min_size=2, max_size=4))
    )
    named = data.draw(st.none() | class_names(len(ids)))
    names = dict(zip(ids, named or (f"class {k}" for k in ids), strict=True))
    grid = UTM["transform"] @ Affine.rotation(data.draw(st.sampled_from([0, 20, -75])))
    place = data.draw(
        st.sampled_from([Georeference(grid, rasterio.CRS.from_epsg(32633)), Georeference()])
    )
    classes = rng.permutation(np.resize(np.uint16([*ids, 65535]), 35)).reshape(7, 5)
    scene, colours = Scene.from_array(classes, georeference=place), dict.fromkeys(ids, (1, 2, 3))
    with geotiff.geotiff(folder / "map.tif", scene, ["class"], classes.dtype, 65535) as file:
        geotiff.describe_classes(file, names, colours)
        geotiff.write_window(file, scene.window, classes)
    exports.write_envi(folder / "map.tif", folder / "map.img", names, colours)
    exports.write_polygons(
        folder / "map.tif", folder / "map.gpkg", names, place, PixelAreas(scene).of_polygons
    )
    for name in ("map.tif", "map.hdr", "map.gpkg"):
        labels = read_labels(folder / name, scene)
        assert_array_equal(labels.to_array(65535), classes)
        assert {k: labels.name_of(k) for k in ids} == names


@pytest.mark.parametrize(
    "centre", [(20, 50), (180, -30), (40, 89.9)], ids=["europe", "date line", "pole"]
)
def test_a_swaths_map_is_also_north_up_and_scores_by_the_full_arrays(tmp_path, centre):
    lon, lat = swath_degrees(40, 30, *centre)
    cube, out = write_swath(tmp_path / "a.nc", CLEAN.cube, lon, lat), tmp_path / "out"
    rows = [(lon[r, c], lat[r, c], CLEAN.train[r, c]) for r, c in np.argwhere(CLEAN.train)]
    assert "Warning" not in classify(
        cube, write_lines(tmp_path / "a.csv", "lon,lat,class", rows), out
    )
    classes = read_band(out / "map.tif")
    assert np.mean(classes == CLEAN.truth) > 0.9
    for name in ("map_north_up.tif", "map.img"):
        with rasterio.open(out / name) as file:
            assert file.transform.b == 0 > file.transform.e
            xs, ys = warp.transform("EPSG:4326", file.crs, lon.ravel(), lat.ravel())
            xs = (
                (np.array(xs) - file.bounds.left) % 360 + file.bounds.left
                if file.crs.is_geographic
                else xs
            )
            assert_array_equal(np.ravel([*file.sample(zip(xs, ys, strict=True))]), classes.ravel())
            assert (file.read(1) == file.nodata).any()
    for name in ("map.tif", "map_north_up.tif", "map.gpkg")[: 2 if centre[1] > 80 else 3]:
        assert_array_equal(read_labels(out / name, read_scene(cube)).to_array(), classes)
    every = write_lines(
        tmp_path / "b.csv", "lon,lat,class", zip(lon.flat, lat.flat, classes.flat, strict=True)
    )
    assert (
        json.loads(run("evaluate", out / "map.tif", "--truth", every, "--json").stdout)["oa"] == 1
    )


@pytest.mark.slow
def test_polygons_follow_control_points_and_envi_is_left_out_where_it_cannot(tmp_path):
    np.save(tmp_path / "train.npy", CLEAN.train)
    points = [
        GroundControlPoint(r, c, *UTM["transform"] @ (c, r)) for r in (0, 40) for c in (0, 30)
    ]
    sheared = UTM["transform"] @ Affine.shear(10, 0)
    places = {
        "sheared": {"transform": sheared},
        "south up": {"transform": UTM["transform"] @ Affine.scale(1, -1)},
    }
    for name, place in ({"points": {"gcps": points}} | places).items():
        cube = write_geotiff(tmp_path / f"{name}.tif", CLEAN.cube, crs=UTM["crs"], **place)
        assert "map.img is left out" in classify(cube, tmp_path / "train.npy", tmp_path / name)
        assert not list((tmp_path / name).glob("map.[ih]*"))
    meta, _, shapes, _ = pyogrio.raw.read(tmp_path / "points/map.gpkg")
    assert meta["crs"] == UTM["crs"]
    assert shapely.total_bounds(shapely.from_wkb(shapes)).round().tolist() == [
        364_000,
        5_808_800,
        364_900,
        5_810_000,
    ]


@pytest.mark.parametrize("odd", ["!new", "caf\udce9"])
def test_results_go_into_a_folder_of_any_name(files, tmp_path, odd):
    classify(files / "cube.tif", files / "train.tif", tmp_path / odd)
    run("predict", tmp_path / odd / "model", files / "cube.tif", "-o", tmp_path / odd / "again")
    first, again = (
        read_scene(tmp_path / odd / name).read() for name in ("map.hdr", "again/map.tif")
    )
    assert_array_equal(first, again)
    assert (tmp_path / odd / "map.gpkg").stat().st_size


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_laboratory_scan_from_its_folder_to_a_second_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts = (1000 * CLEAN.cube).astype("u2")
    counts[0, :4] = 0
    layouts.specim_capture(
        tmp_path, layouts.Cube(counts, np.arange(400.0, 1000, 50), UTM["transform"])
    )
    rows, cols = np.nonzero(CLEAN.train)
    drawn = shapely.box(cols + 0.1, -rows - 0.1, cols + 0.9, -rows - 0.9)
    classify(
        "capture", write_layer(Path("a.gpkg"), drawn, CLEAN.train[rows, cols], crs=None), "out"
    )
    assert np.mean(read_band("out/map.tif") == CLEAN.truth) > 0.9
    notes = " ".join(json.loads(Path("out/report.json").read_text())["notes"])
    assert "(raw - dark) / (white - dark)" in notes and "taken for its pixels" in notes
    raw = "--dark", "none", "--white", "none"
    said = run("predict", "out/model", "capture/leaf.hdr", *raw, "-o", "raw", status=2).stderr
    assert "corrected with dark and white scans" in said and "--dark and --white" in said
    scans = "--dark", "capture/DARKREF_leaf.hdr", "--white", "capture/WHITEREF_leaf.raw"
    run("predict", "out/model", "capture/leaf.hdr", *scans, "-o", "again")
    assert_array_equal(read_band("again/map.tif"), read_band("out/map.tif"))
    assert "trained" in run("evaluate", "again/map.tif", "--truth", "a.gpkg", status=2).stderr


def test_the_report_counts_unmapped_pixels_by_their_cause(files, tmp_path):
    cube = CLEAN.cube.copy()
    cube[0], cube[2:5, :, 6] = np.nan, np.nan
    classify(write_geotiff(tmp_path / "a.tif", cube, **UTM), files / "train.tif", tmp_path / "out")
    expected = "120 of its 1,200 pixels get no class: 30 are nodata or fill; 90 lack"
    assert expected in (tmp_path / "out/report.html").read_text()
