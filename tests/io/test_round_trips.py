"""A random cube, place and set of labels come back the same from every layout."""

import csv
import json
import warnings

import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine, warp

from experiments.benchmarks.layouts import LAYOUTS, MOST_BANDS, Cube, write_raster
from hsijax import HsijaxWarning, Window, read_labels, read_scene
from tests.grids import UTM
from tests.io.samples import class_names, write_workbook


@st.composite
def cubes(draw, most=12):
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    rows, cols = draw(st.integers(2, 20)), draw(st.integers(2, 20))
    bands = draw(st.integers(5, most))
    values = rng.integers(1, 30_000, (rows, cols, bands), dtype=np.uint16)
    wavelengths = np.sort(rng.choice(np.arange(400, 2400, 7.0), bands, replace=False)) + 0.2
    west, north = 10 * rng.integers(30_000, 70_000), 10 * rng.integers(10_000, 800_000)
    return Cube(values, wavelengths, Affine(30, 0, west, 0, -30, north), int(rng.integers(1, 61)))


def some_pixels(data, cube):
    shape = cube.values.shape[:2]
    flat = data.draw(
        st.lists(st.integers(0, np.prod(shape) - 1), min_size=2, max_size=8, unique=True)
    )
    return np.unravel_index(sorted(flat), shape)


@pytest.mark.parametrize("name", LAYOUTS)
@settings(max_examples=3)
@given(data=st.data())
def test_a_cube_keeps_its_values_wavelengths_and_place(tmp_path_factory, name, data):
    write, folder = LAYOUTS[name], tmp_path_factory.mktemp("layout")
    cube = data.draw(cubes(MOST_BANDS.get(name, 12)))
    written = write(folder, cube)
    scene, expected = read_scene(written.path), cube.values * written.scale + written.offset
    assert_allclose(scene.read(), expected, atol=1e-5, rtol=1e-5)
    rows, cols = some_pixels(data, cube)
    window = Window.around(rows, cols)
    assert_allclose(scene.read(window), expected[window.slices], atol=1e-5, rtol=1e-5)
    if written.has_wavelengths:
        assert_allclose(scene.wavelengths, cube.wavelengths)
    if name != "Specim capture":
        lines = (f"{lon},{lat},1" for lon, lat in cube.degrees()[:, rows, cols].T)
        (table := folder.with_suffix(".csv")).write_text("\n".join(["lon,lat,class", *lines]))
        labels = read_labels(table, scene)
        assert_array_equal([labels.rows, labels.cols], [rows, cols])


def as_table(path, header, rows):
    if path.suffix == ".xlsx":
        return write_workbook(path, {"plots": [header, *rows]})
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def write_labels(path, cube, rows, cols, names):
    """The file's stem says how it gives the places."""
    xs, ys = cube.transform @ (cols + 0.5, rows + 0.5)
    in_pixels = shapely.box(cols + 0.1, rows + 0.1, cols + 0.9, rows + 0.9)
    boxes = shapely.box(xs - 12, ys - 12, xs + 12, ys + 12)
    rings = [shapely.get_coordinates(box)[:-1].tolist() for box in in_pixels]
    columns = {
        "pixels": (["row", "col"], rows, cols),
        "map": (["x", "y"], xs, ys),
        "degrees": (["lon", "lat"], *cube.degrees()[:, rows, cols]),
        "wkt": (["geometry"], shapely.to_wkt(boxes)),
    }
    if path.stem in columns:
        header, *places = columns[path.stem]
        as_table(
            path, ["class", *header], [*zip(names, *map(np.ndarray.tolist, places), strict=True)]
        )
    elif path.stem == "labelme":
        drawn = [{"label": n, "points": ring} for n, ring in zip(names, rings, strict=True)]
        path.write_text(json.dumps({"shapes": drawn}))
    elif path.stem == "coco":
        kinds = [{"id": k, "name": name} for k, name in enumerate(names)]
        drawn = [{"category_id": k, "segmentation": [sum(r, [])]} for k, r in enumerate(rings)]  # noqa: RUF017
        path.write_text(json.dumps({"categories": kinds, "annotations": drawn}))
    else:
        turned = shapely.transform(
            boxes, lambda xy: np.transpose(warp.transform(cube.crs, 4326, *xy.T))
        )
        options = {"crs": "EPSG:4326", "geometry_type": "Polygon"}
        options |= {"driver": {".gdb": "OpenFileGDB", ".kml": "LIBKML"}.get(path.suffix)}
        pyogrio.raw.write(
            path, shapely.to_wkb(turned), [np.array(names, object)], ["class"], **options
        )


@pytest.mark.parametrize(
    "name",
    [
        "pixels.csv", "map.csv", "degrees.csv", "wkt.csv", "degrees.xlsx", "labelme.json",
        "coco.json", "a.gpkg", "a.shp", "a.shp.zip", "a.geojson", "a.geojsonl", "a.fgb", "a.gml",
        "a.kml", "a.gdb", "a.sqlite",
    ],
)  # fmt: skip
@settings(max_examples=4)
@given(data=st.data())
def test_labels_keep_their_pixels_and_names(tmp_path_factory, name, data):
    folder, cube = tmp_path_factory.mktemp("labels"), data.draw(cubes())
    scene = read_scene(write_raster(folder / "cube.tif", cube, slice(None)))
    rows, cols = some_pixels(data, cube)
    names = data.draw(class_names(len(rows)))
    write_labels(folder / name, cube, rows, cols, names)
    with warnings.catch_warnings(action="ignore", category=HsijaxWarning):
        labels = read_labels(folder / name, scene)
    assert_array_equal([labels.rows, labels.cols], [rows, cols])
    assert [labels.names[k] for k in labels.ids] == names


@pytest.mark.parametrize("name", ["Zarr", "EnMAP", "A VRT of mixed types", "PRISMA L2D", "EMIT"])
def test_a_window_that_is_read_in_threads_and_in_parts_is_the_same(tmp_path, name):
    values = np.random.default_rng(0).integers(1, 30_000, (150, 300, 100), dtype=np.uint16)
    written = LAYOUTS[name](tmp_path, Cube(values, np.arange(400.0, 2400, 20), UTM["transform"]))
    window = Window(3, 5, 146, 293)
    expected = (values * written.scale + written.offset)[window.slices]
    assert_allclose(read_scene(written.path).read(window), expected, rtol=1e-5)
