import json

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import spectral
from numpy.testing import assert_array_equal
from rasterio.control import GroundControlPoint

import hsijax
from hsijax.io.writing import geotiff
from tests.cli.plain import PLAIN
from tests.grids import UTM
from tests.support import read_band, run, write_envi, write_geotiff


def test_envi_and_polygons_hold_the_map_with_its_names(files, fields, tmp_path):
    rows = [f'{r},{c},"crop, no. {fields.train[r, c]}"' for r, c in np.argwhere(fields.train)]
    (tmp_path / "a.csv").write_text("\n".join(["row,col,class", *rows]))
    run(
        "classify",
        files / "cube.tif",
        "--labels",
        tmp_path / "a.csv",
        "-o",
        tmp_path,
        "--envi",
        "--polygons",
        *PLAIN,
    )
    classes, peer = read_band(tmp_path / "map.tif"), spectral.open_image(str(tmp_path / "map.hdr"))
    assert_array_equal(peer.read_band(0), classes)
    assert peer.metadata["class names"][:2] == ["Unclassified", "crop; no. 1"]
    assert hsijax.read_scene(tmp_path / "map.hdr").georeference.transform == UTM["transform"]
    assert hsijax.read_labels(tmp_path / "map.tif").names[4] == "crop, no. 300"
    meta, _, shapes, (ids, names, *_) = pyogrio.raw.read(tmp_path / "map.gpkg")
    assert_array_equal(
        np.bincount(ids, shapely.area(shapely.from_wkb(shapes))), 900 * np.bincount(classes.ravel())
    )
    assert (meta["crs"], names[ids == 4][0]) == (UTM["crs"], "crop, no. 300")


@pytest.mark.parametrize("kind", ["rotated", "control points", "none"])
def test_whatever_georeferencing_the_cube_had_reaches_the_map(fields, tmp_path, kind):
    if kind == "control points":
        points = [
            GroundControlPoint(r, c, 10 + c / 100, 50 - r / 100)
            for r, c in ((0, 0), (40, 0), (0, 30))
        ]
        cube = write_geotiff(tmp_path / "cube.tif", fields.cube, gcps=points, crs="EPSG:4326")
    else:
        place = (
            "map info = {UTM, 1, 1, 7e5, 4e6, 3, 3, 11, North, WGS-84, units=Meters, rotation=30}"
        )
        cube = write_envi(
            tmp_path / "cube", fields.cube, extra=place * (kind == "rotated")
        ).with_suffix(".img")
    np.save(tmp_path / "train.npy", fields.train)
    run("classify", cube, "--labels", tmp_path / "train.npy", "-o", tmp_path / "out", *PLAIN)

    def place_of(path):
        with rasterio.open(path) as file:
            return (
                file.transform,
                file.crs or None,
                [(p.row, p.col, p.x, p.y) for p in file.gcps[0]],
                file.gcps[1],
            )

    assert place_of(tmp_path / "out" / "map.tif") == place_of(cube)
    assert (place_of(cube)[0].b != 0) == (kind == "rotated")


def test_a_large_map_is_tiled_and_compressed_with_overviews(tmp_path):
    scene = hsijax.Scene.from_array(np.zeros((700, 300, 1)))
    with geotiff.geotiff(tmp_path / "a.tif", scene, ["class"], np.dtype("u1"), 0) as file:
        geotiff.write_window(file, scene.window, np.ones(scene.shape, "u1"))
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.block_shapes, file.overviews(1), file.compression.name) == (
            [(256, 256)],
            [2, 4],
            "deflate",
        )


def test_zero_as_a_class_and_a_class_only_in_the_test_labels(files, fields, tmp_path):
    np.save(
        tmp_path / "train.npy",
        np.select([fields.train == 0, fields.train == 1], [255, 0], fields.train),
    )
    test = np.where(fields.truth == 1, 0, fields.truth)
    test[0, :] = 77
    np.save(tmp_path / "test.npy", test)
    labels = "--labels", tmp_path / "train.npy", "--test-labels", tmp_path / "test.npy"
    warnings = run(
        "classify", files / "cube.tif", *labels, "--unlabelled", 255, "-o", tmp_path, *PLAIN
    ).stderr
    assert "class 77 has no training pixel" in warnings
    assert "40 pixels" in warnings
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.nodata, np.unique(file.read()).tolist()) == (65535, [0, 10, 11, 300])
    assert json.loads((tmp_path / "report.json").read_text())["test"]["pixels"] == 1160


@pytest.mark.slow
def test_potsdam_tiles_and_points_give_a_georeferenced_map_with_names(data, tmp_path):
    folder = data / "labelled" / "enmap_potsdam"
    points = folder / "landcover_potsdam_point.gpkg"
    said = run(
        "classify",
        folder / "images",
        "--labels",
        points,
        "--class-field",
        "level_2",
        "-o",
        tmp_path,
        *PLAIN,
    ).stderr
    assert "85 of the 120 features" in said
    assert "7 of the 35 pixels" in said  # in the gaps between tiles
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.crs, file.shape, np.count_nonzero(file.read())) == (
            "EPSG:32633",
            (160, 96),
            10_240,
        )
        assert "tree" in file.tags(1).values()
