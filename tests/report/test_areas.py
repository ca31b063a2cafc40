"""Areas against pyproj's geodesic polygons, and what else is handed on with a map."""

import csv
import json

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose
from rasterio import CRS, Affine
from rasterio.features import geometry_mask

import hsijax
from hsijax import Scene
from hsijax.io.ground.pixel_positions import to_ground, to_pixels
from hsijax.io.labels.label_reader import read_map
from hsijax.report.areas import PixelAreas, hectares_of
from hsijax.scene import Georeference
from tests.cli.plain import CLEAN, PLAIN, RECIPE
from tests.grids import UTM
from tests.support import read_band, run, swath_degrees, write_geotiff, write_swath

DEGREE_GRID = Affine(0.0003, 0, 179.995, 0, -0.0003, -41)
MERCATOR = {"crs": "EPSG:3857", "transform": Affine(60_000, 0, 1e6, 0, -60_000, 9e6)}


def geodesic_hectares(crs, transform, rows=40, cols=30):
    crs = pyproj.CRS(crs)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform

    def of(row, col):
        corners = transform @ (col + np.array([0, 1, 1, 0]), row + np.array([0, 0, 1, 1]))
        return abs(crs.get_geod().polygon_area_perimeter(*to_degrees(*corners))[0]) / 1e4

    return np.array([[of(row, col) for col in range(cols)] for row in range(rows)])


def areas_of(fields, crs, transform):
    place = Georeference(transform, crs and CRS.from_user_input(crs))
    scene = Scene.from_array(fields.cube, georeference=place)
    return PixelAreas(scene).of(scene.window)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        tuple(MERCATOR.values()),
        ("EPSG:3857", Affine(30, 5, 1e6, 5, -30, 6.8e6)),
        ("EPSG:4326", Affine(0.0003, 0, 179.995, 0, -0.0003, -41)),  # across the date line
        ("EPSG:4326", Affine(1, 0, 10, 0, -1, 90)),
        ("EPSG:3413", Affine(500, 0, -7000, 0, -500, 9000)),  # around the pole
        ("EPSG:2263", Affine(3, 0, 1e6, 0, -3, 2e5)),  # in feet
        ("EPSG:32633", Affine(30, 0, 2e6, 0, -30, 5e6)),  # far outside its zone
        ("+proj=eqc +R=3396190", Affine(18, 0, 0, 0, -18, 2.5e6)),  # Mars
    ],
)
def test_a_pixels_area_is_that_on_the_ground(fields, crs, transform):
    assert_allclose(areas_of(fields, crs, transform), geodesic_hectares(crs, transform), 1e-3)


@pytest.mark.parametrize("crs", [None, 'LOCAL_CS["bench",UNIT["metre",1]]'])
def test_a_grid_that_is_not_on_a_globe_has_no_hectares(fields, crs):
    assert np.isnan(areas_of(fields, crs, Affine(2, 0, 0, 0, -2, 0))).all()


def test_a_swaths_pixels_add_up_to_its_outline(fields, tmp_path):

    lon, lat = swath_degrees(40, 30)
    scene = hsijax.read_scene(write_swath(tmp_path / "swath.h5", fields.cube, lon, lat))
    ring = [np.r_[a[0], a[:, -1], a[-1, ::-1], a[::-1, 0]] for a in (lon, lat)]
    between_centres = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*ring)[0]) / 1e4
    down, across = (np.r_[0.5, np.ones(n - 2), 0.5] for n in scene.shape)
    assert down @ PixelAreas(scene).of(scene.window) @ across == pytest.approx(
        between_centres, 0.02
    )


def classify(folder, fields, names, *more, **place):
    cubes = [write_geotiff(folder / f"{name}.tif", fields.cube, **place) for name in names]
    (folder / "plain.toml").write_text('views.x = ["standardize"]\nclassifier = "kernel_ridge"')
    run("classify", *cubes, *more, "--recipe", folder / "plain.toml", "-o", folder / "out")
    return folder / "out"


def test_each_class_has_the_ground_of_its_own_pixels_and_excel_reads_its_name(fields, tmp_path):
    names = {1: "Étang", 10: "Forêt", 11: "Prés", 300: "Route"}
    lines = [f"{r},{c},{names[fields.train[r, c]]}" for r, c in np.argwhere(fields.train)]
    (labels := tmp_path / "labels.csv").write_text("\n".join(["row,col,class", *lines]), "utf-8")
    out = classify(tmp_path, fields, "ab", "--labels", labels, "--labels", "none", **MERCATOR)
    ground = np.bincount(
        read_band(out / "a/map.tif").ravel(), geodesic_hectares(**MERCATOR).ravel()
    )
    assert (out / "areas.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader((out / "areas.csv").read_text("utf-8-sig").splitlines()))[:4]
    assert {row["class"] for row in rows} == {*names.values()}
    assert_allclose([float(row["hectares"]) for row in rows], ground[1:], 1e-3)


def test_a_check_sample_of_every_pixel_gives_the_true_classes_ground(fields, tmp_path):
    mapped = np.where(np.arange(40)[:, None] < 25, 1, 10) * np.ones(30, int)
    write_geotiff(tmp_path / "map.tif", mapped, **MERCATOR)
    run("sample", tmp_path / "map.tif", "--points", 1200, "-o", tmp_path / "check.gpkg")
    points = geopandas.read_file(tmp_path / "check.gpkg")
    points["class"] = fields.truth[points["row"], points["col"]].astype(str)
    points.to_file(tmp_path / "filled.gpkg")
    done = run("evaluate", tmp_path / "map.tif", "--truth", tmp_path / "filled.gpkg", "--json")
    found, ground = json.loads(done.stdout)["sample"], geodesic_hectares(**MERCATOR)
    expected = [ground[fields.truth == k].sum() for k in found["classes"]]
    assert_allclose(found["hectares"], expected, 1e-3)
    assert found["oa"] == pytest.approx(ground[fields.truth == mapped].sum() / ground.sum(), 1e-3)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_the_polygons_of_a_scan_lie_on_the_labels_that_a_gis_drew_over_it(fields, tmp_path):
    rows, cols = np.nonzero(fields.train)
    drawn = geopandas.GeoDataFrame(
        {"class": fields.train[rows, cols], "geometry": shapely.points(cols + 0.5, -rows - 0.5)}
    )
    drawn.to_file(tmp_path / "drawn.gpkg")
    out = classify(tmp_path, fields, "a", "--labels", tmp_path / "drawn.gpkg", "--polygons")
    under = drawn.sjoin(geopandas.read_file(out / "map.gpkg")).sort_index()
    assert under["class_id"].tolist() == read_band(out / "map.tif")[rows, cols].tolist()


@pytest.mark.parametrize("place", [MERCATOR, {"crs": "EPSG:4326", "transform": DEGREE_GRID}])
def test_each_polygon_has_the_hectares_of_its_pixels(place, tmp_path):
    cube = write_geotiff(tmp_path / "cube.tif", CLEAN.cube, **place)
    model = hsijax.fit(CLEAN.cube, CLEAN.train, RECIPE, estimate=False)
    hsijax.write_maps(model, cube, tmp_path / "out", polygons=True)
    polygons, each = geopandas.read_file(tmp_path / "out/map.gpkg"), geodesic_hectares(**place)
    masks = (geometry_mask([own], (40, 30), place["transform"]) for own in polygons.geometry)
    assert_allclose(polygons.hectares, [each[~outside].sum() for outside in masks], 1e-6)


@pytest.mark.parametrize(
    ("size", "square_mm"),
    [("0.3mm", 0.09), ("0,3 MM", 0.09), ("300µm", 0.09), ("0.3x0.5mm", 0.15), ("2cm x 1m", 2e4)],
)
def test_a_pixel_size_is_read_however_it_is_typed(size, square_mm):
    assert 1e10 * hectares_of(size) == pytest.approx(square_mm)


@pytest.mark.parametrize("size", ["0.3", "0mm", "-1mm", "3 inches", "mm"])
def test_a_pixel_size_without_a_unit_or_a_length_is_refused(size):
    with pytest.raises(hsijax.InputError, match="with its unit"):
        hectares_of(size)


def test_a_scan_gets_areas_from_its_pixel_size_and_a_placed_cube_keeps_its_own(tmp_path):
    scan, train = (write_geotiff(tmp_path / f"{k}.tif", CLEAN[k]) for k in (0, 2))
    words = "--labels", train, *PLAIN, "--pixel-size", "0.3mm", "--polygons"
    out = tmp_path / "out"
    assert "mm²" in run("classify", scan, *words, "-o", out).stdout
    with (out / "areas.csv").open() as file:
        assert sum(float(r["square_metres"]) for r in csv.DictReader(file)) == pytest.approx(108e-6)
    assert geopandas.read_file(out / "map.gpkg").square_metres.sum() == pytest.approx(108e-6)
    placed = hsijax.read_scene(write_geotiff(tmp_path / "placed.tif", CLEAN.cube, **UTM))
    with pytest.warns(hsijax.HsijaxWarning, match="no effect"):
        assert PixelAreas(placed, "1mm").uniform == pytest.approx(0.09)


def test_a_jolted_swath_has_each_pixels_own_area_and_no_form_of_its_map_is_checked_where_it_trained(
    tmp_path,
):
    lon, lat = swath_degrees(40, 30)
    lat = lat + 0.02 * np.sin(np.arange(40) / 4)[:, None]
    cube = write_swath(tmp_path / "cube.h5", CLEAN.cube, lon, lat)
    model, out = hsijax.fit(CLEAN.cube, CLEAN.train, RECIPE, estimate=False), tmp_path / "out"
    report = hsijax.write_maps(model, cube, out, polygons=True, envi=True)
    polygons = geopandas.read_file(out / "map.gpkg").to_crs("+proj=cea")
    expected = polygons.area.groupby(polygons.class_id).sum() / 1e4
    assert_allclose([own["hectares"] for own in report["classes"]], expected, 1e-3)
    for name in "map_north_up.tif", "map.img":
        grid = read_map(out / name)
        drawn = hsijax.assessment.draw_sample(grid, 500)
        ground = to_ground(np.stack([drawn.cols, drawn.rows], 1) + 0.5, grid.georeference)
        cols, rows = to_pixels("", ground, grid.georeference.crs, hsijax.read_scene(cube)).T
        assert not CLEAN.train[rows.astype(int).clip(0, 39), cols.astype(int).clip(0, 29)].any()
