"""Labels on scenes that have no plain grid."""

import h5py
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine
from rasterio.rpc import RPC

from hsijax import HsijaxWarning, InputError, read_labels, read_scene
from hsijax.scene.swaths import Swath
from tests.grids import UTM
from tests.io.samples import write_layer, write_lines
from tests.support import swath_degrees, write_envi, write_geotiff, write_swath

CENTRES = {"europe": (20, 50), "date line": (180, -30), "pole": (40, 89.9), "from 0": (300, 5)}


def nearest(lon, lat, points):
    """By brute force, on the sphere."""
    (east, north), (x, y) = np.radians([lon.ravel(), lat.ravel()]), np.radians(points.T)[..., None]
    cosine = np.sin(y) * np.sin(north) + np.cos(y) * np.cos(north) * np.cos(x - east)
    return np.unravel_index(cosine.argmax(axis=1), lon.shape)


@pytest.mark.parametrize("centre", CENTRES)
def test_a_point_lands_on_the_pixel_whose_centre_is_nearest(tmp_path, centre):
    lon, lat = swath_degrees(40, 30, *CENTRES[centre])
    scene = read_scene(write_swath(tmp_path / "a.nc", np.ones((40, 30, 5)), lon, lat))
    fine = np.transpose(swath_degrees(398, 294, *CENTRES[centre])).reshape(-1, 2)
    points = fine[np.random.default_rng(0).choice(len(fine), 300, replace=False)]
    whole, expected = scene.georeference.swath, nearest(lon, lat, points)
    for swath in (whole, Swath(scene.shape, whole.read, strip=200)):
        assert_array_equal(swath.to_pixels(points).astype(int).T[::-1], expected)


def test_points_beside_a_swath_or_in_its_gaps_are_outside(tmp_path):
    lon, lat = swath_degrees(40, 30)
    rows = [(lon[at], lat[at], 1) for at in [(3, 4), (20, 9)]] + [
        (lon[0, 0] - 0.1, lat[0, 0], 1),
        (-160, -50, 1),
    ]
    lon[18:23] = lat[18:23] = -9999
    scene = read_scene(write_swath(tmp_path / "a.nc", np.ones((40, 30, 5)), lon, lat))
    with pytest.warns(HsijaxWarning, match="3 of the 4 points"):
        labels = read_labels(write_lines(tmp_path / "a.csv", "lon,lat,class", rows), scene)
    assert (labels.rows.tolist(), labels.cols.tolist()) == ([3], [4])


@pytest.mark.parametrize("centre", ["europe", "date line", "from 0"])
def test_polygons_and_rasters_claim_the_pixels_whose_centres_they_cover(tmp_path, centre):
    (east, north), (lon, lat) = CENTRES[centre], swath_degrees(40, 30, *CENTRES[centre])
    scene = read_scene(write_swath(tmp_path / "a.nc", np.ones((40, 30, 5)), lon, lat))
    west = (east + 180) % 360 - 180 - 0.1
    box, expected = (
        shapely.box(west, north - 0.05, west + 0.9, north + 0.1),
        np.abs(lat - north - 0.025) < 0.075,
    )
    expected &= (lon - west) % 360 < 0.9
    assert 50 < expected.sum() < 600
    far = shapely.box(-west / 2, -north, 9 - west / 2, 9 - north)
    shapes = write_layer(tmp_path / "a.gpkg", np.array([box, far]), [1, 2], crs="EPSG:4326")
    with pytest.warns(HsijaxWarning, match="1 of the 2 features"):
        assert_array_equal(read_labels(shapes, scene).to_array(), expected)
    grid = {"crs": "EPSG:4326", "transform": Affine(0.05, 0, west, 0, -0.05, north + 0.1)}
    raster = write_geotiff(tmp_path / "a.tif", np.ones((3, 18), "u1"), **grid)
    assert_array_equal(read_labels(raster, scene).to_array(), expected)
    with pytest.warns(HsijaxWarning):
        for path in (shapes, raster):
            mixed = read_labels(path, scene, multi_label=True, min_cover=0.5, min_mapped=0.5)
            assert np.mean(mixed.to_array()[..., 0] == expected) > 0.98


def test_longitudes_of_another_size_place_nothing_and_say_so(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["cube"], (file["lon"], file["lat"]) = np.ones((40, 30, 5)), swath_degrees(8, 6)
    scene = read_scene(tmp_path / "a.nc")
    assert scene.georeference.kind is None and "not one longitude a pixel" in " ".join(scene.notes)


def test_geo_points_are_degrees(tmp_path, cube):
    corners = "1.5,1.5,52,15, 5.5,1.5,52,15.004, 1.5,7.5,51.994,15, 5.5,7.5,51.994,15.004"
    scene = read_scene(write_envi(tmp_path / "a", cube, extra=f"geo points = {{{corners}}}"))
    labels = read_labels(
        write_lines(tmp_path / "a.csv", "lon,lat,class", [(15.003, 51.995, 1)]), scene
    )
    assert (labels.rows[0], labels.cols[0]) == (5, 3)
    scene = read_scene(
        write_envi(tmp_path / "a", cube, extra="geo points = {1,1,5,5, 2,2,6,6, 3,3,7,7}")
    )
    with pytest.raises(InputError):
        read_labels(tmp_path / "a.csv", scene)


def test_rpcs_place_labels_only_at_a_height_that_is_given(tmp_path, cube):
    terms = np.eye(20)
    line, sample = (-terms[2]).tolist(), (terms[1] + terms[3]).tolist()  # leans with the height
    rpcs = RPC(
        900,
        100,
        52,
        0.01,
        terms[0].tolist(),
        line,
        3,
        10,
        15,
        0.01,
        terms[0].tolist(),
        sample,
        2,
        10,
    )
    scene = read_scene(write_geotiff(tmp_path / "a.tif", cube, rpcs=rpcs))
    path = write_lines(tmp_path / "a.csv", "lon,lat,class", [(15.0012, 51.9982, 1)])
    mask = write_geotiff(tmp_path / "b.tif", np.ones((9, 9), "u1"), **UTM)
    for labels in (path, mask):
        with pytest.raises(InputError, match=r"up to 10\.0 pixels.*`height`"):
            read_labels(labels, scene)
    for height, col in {900: 3, 880: 1}.items():  # a column for each ten metres
        labels = read_labels(path, scene, height=height)
        assert (labels.rows[0], labels.cols[0]) == (5, col)


def test_envi_turns_its_grid_about_the_pixel_that_it_names(tmp_path, cube):
    place = "map info = {UTM, 3.5, 4.5, 7e5, 4e6, 2, 2, 11, North, WGS-84, rotation=30}"
    grid = read_scene(write_envi(tmp_path / "a", cube, extra=place)).georeference.transform
    assert_allclose(
        [grid @ (2.5, 3.5), grid @ (3.5, 3.5)],
        [(7e5, 4e6), (7e5 + 3**0.5, 4e6 + 1)],
        atol=1e-6,
        rtol=0,
    )


def test_of_two_sets_of_longitudes_the_cube_names_its_own(tmp_path):
    lon, lat = swath_degrees(40, 30)
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.update(
            cube=np.ones((40, 30, 5)),
            lon=lon + 0.05,
            lat=lat,
            true_longitude=lon,
            true_latitude=lat,
        )
        file["cube"].attrs["coordinates"] = "true_longitude true_latitude"
    scene = read_scene(tmp_path / "a.nc")
    assert_array_equal(scene.georeference.swath.read(scene.window)[..., 0], lon)
    assert "took true_longitude" in " ".join(scene.notes)
