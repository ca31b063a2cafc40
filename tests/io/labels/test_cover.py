import json

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio import Affine, warp

import hsijax
from tests.grids import UTM
from tests.support import write_geotiff

FINE = np.random.default_rng(0).choice([0, 2, 5, 9], size=(24, 18), p=[0.2, 0.4, 0.3, 0.1])
PARTS = FINE.reshape(8, 3, 6, 3)[..., None]
SHARES = (PARTS == [2, 5, 9]).mean(axis=(1, 3))


@pytest.fixture
def scene(tmp_path):
    return hsijax.read_scene(write_geotiff(tmp_path / "cube.tif", np.ones((8, 6, 5), "f4"), **UTM))


def read(path, scene, **options):
    return hsijax.read_labels(path, scene, multi_label=True, **options)


@pytest.mark.parametrize("placed", [True, False])
def test_a_finer_raster_gives_the_classes_that_cover_enough_of_each_pixel(tmp_path, scene, placed):
    place = UTM | {"transform": UTM["transform"] @ Affine.scale(1 / 3)} if placed else {}
    labels = read(write_geotiff(tmp_path / "fine.tif", FINE, **place), scene, min_cover=0.3)
    assert labels.classes.tolist() == [2, 5, 9]
    assert_array_equal(labels.to_array(), (SHARES >= 0.3) & (SHARES.sum(-1, keepdims=True) >= 0.75))


def test_a_raster_and_polygons_in_another_crs_give_the_same_shares(tmp_path, scene):
    def corner(col, row):
        x, y = UTM["transform"] @ (col, row)
        return [v[0] for v in warp.transform(UTM["crs"], "EPSG:4326", [x], [y])]

    strips = {1: (-1, 2.3), 2: (2.3, 4.5)}  # column 2 is mixed, and half of column 4 is unmapped
    rings = {
        k: [corner(*p) for p in ((a, -1), (b, -1), (b, 9), (a, 9), (a, -1))]
        for k, (a, b) in strips.items()
    }
    shapes = {k: {"type": "Polygon", "coordinates": [ring]} for k, ring in rings.items()}
    listed = [
        {"type": "Feature", "properties": {"class": k}, "geometry": g} for k, g in shapes.items()
    ]
    (tmp_path / "cover.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": listed})
    )
    place = Affine.translation(*corner(-3, -3)) @ Affine.scale(1e-5, -1e-5)
    burned = rasterio.features.rasterize(
        [(g, k) for k, g in shapes.items()], (500, 600), transform=place
    )
    write_geotiff(tmp_path / "cover.tif", burned, crs="EPSG:4326", transform=place)
    for name in ("cover.geojson", "cover.tif"):
        for least, mixed in ((0.2, [1, 1]), (0.4, [0, 1])):
            row = [[1, 0], [1, 0], mixed, [0, 1], [0, 0], [0, 0]]
            assert_array_equal(read(tmp_path / name, scene, min_cover=least).to_array(), [row] * 8)


def test_a_class_that_covers_enough_of_no_pixel_is_still_listed(tmp_path, scene):
    fine = np.ones((24, 18), "u1")
    fine[:, 7] = 4  # a road, a third of a pixel wide
    place = UTM["transform"] @ Affine.scale(1 / 3)
    write_geotiff(tmp_path / "road.tif", fine, **UTM | {"transform": place})
    listed = [
        {"type": "Feature", "properties": {"class": int(k)}, "geometry": shape}
        for shape, k in rasterio.features.shapes(fine, transform=place)
    ]
    crs = {"type": "name", "properties": {"name": UTM["crs"]}}
    (tmp_path / "road.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": listed})
    )
    for name in ("road.tif", "road.geojson"):
        labels = read(tmp_path / name, scene, min_cover=0.5)
        assert labels.classes.tolist() == [1, 4]
        assert labels.present.sum(axis=0).tolist() == [48, 0]


@pytest.mark.parametrize("form", ["fractions", "bytes", "nodata 0", "npy"])
def test_three_bands_are_classes_and_never_colours(tmp_path, scene, form):
    path, present = tmp_path / "bands.tif", SHARES >= 0.3
    if form == "npy":
        np.save(path := tmp_path / "bands.npy", np.moveaxis(present, 2, 0))
    else:
        values = SHARES if form == "fractions" else present.astype("u1")
        write_geotiff(path, values, nodata=0 if form == "nodata 0" else None, **UTM)
        with rasterio.open(path, "r+") as file:
            file.descriptions = ["water", "roof", "tree"]
    labels = read(path, scene, min_cover=0.3)
    assert_array_equal(labels.to_array(), present)
    assert form == "npy" or labels.names == {1: "water", 2: "roof", 3: "tree"}
    with pytest.raises(hsijax.InputError, match="`multi_label=True`"):
        hsijax.read_labels(path, scene)


@pytest.mark.parametrize(
    "text",
    [
        "row,col,class\n0,1,roof\n0,1,tree\n2,3,tree\n",
        "row,col,class\n0,1,roof; tree\n2,3,tree\n",
        "row,col,roof,tree\n0,1,1,1\n2,3,0,1\n4,4,0,0\n",
        "id;row;col;roof;tree\n1;0;1;0,5;0,5\n2;2;3;0,05;0,95\n",
        "row,col,roof,tree\n0,1,1.0E+00,+1\n2,3,0.0E+00,9.5e-1\n",
        "row,col,roof,tree\n0,1,TRUE,x\n2,3,,yes\n",
    ],
)
def test_a_csv_may_repeat_pixels_list_classes_or_have_a_column_for_each(tmp_path, scene, text):
    (tmp_path / "points.csv").write_text(text)
    labels = read(tmp_path / "points.csv", scene)
    assert labels.names == {1: "roof", 2: "tree"} and labels.flat.tolist() == [1, 15]
    assert labels.present.tolist() == [[True, True], [False, True]]


def test_a_single_class_may_have_a_semicolon_in_its_name_but_a_list_is_refused(tmp_path, scene):
    (path := tmp_path / "points.csv").write_text("row,col,class\n0,1,corn; late\n2,3,corn\n")
    assert hsijax.read_labels(path, scene).names == {1: "corn", 2: "corn; late"}
    path.write_text("row,col,class\n0,1,1;2\n2,3,2\n")
    with pytest.raises(hsijax.InputError, match="`multi_label=True`"):
        hsijax.read_labels(path, scene)


def test_a_finer_map_that_misses_the_cube_and_percentages_are_refused(tmp_path, scene):
    far = UTM | {"transform": UTM["transform"] @ Affine.translation(500, 0) @ Affine.scale(1 / 3)}
    with pytest.raises(hsijax.InputError, match=r"does not overlap.*same ground"):
        read(write_geotiff(tmp_path / "far.tif", FINE, **far), scene)
    with pytest.raises(hsijax.InputError, match="fractions from 0 to 1"):
        read(write_geotiff(tmp_path / "percent.tif", 100 * SHARES, **UTM), scene)
