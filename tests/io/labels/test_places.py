"""A table whose columns could mean two places is refused, with the option that settles it."""

import numpy as np
import pytest
import shapely

from hsijax import InputError, read_labels
from tests.grids import UTM
from tests.io.samples import on_ground, write_layer, write_lines

PIXELS = [(0, 1), (3, 4), (6, 2)]
POINTS = shapely.points([(col + 0.5, row + 0.5) for row, col in PIXELS])
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


def places(crs="EPSG:4326"):
    return shapely.get_coordinates(on_ground(POINTS, crs)).tolist()


def pixels_of(labels):
    return list(zip(labels.rows.tolist(), labels.cols.tolist(), strict=True))


@pytest.mark.parametrize(
    ("header", "crs"),
    [
        ("plot_lon,plot_lat", "EPSG:4326"),
        ("Easting,Northing", UTM["crs"]),
        ("X_UTM,Y_UTM", UTM["crs"]),
    ],
)
def test_a_trials_plot_numbers_give_way_to_its_places(tmp_path, scene, header, crs):
    rows = [(1, k, *place, k) for k, place in enumerate(places(crs), start=1)]
    path = write_lines(tmp_path / "a.csv", f"Row,Column,{header},class", rows)
    assert pixels_of(read_labels(path, scene)) == PIXELS
    assert read_labels(path, scene, coordinates="row,column").cols.tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("ignore:1 of the 4 points")
def test_a_plot_without_a_place_does_not_bring_the_plot_numbers_back(tmp_path, scene):
    rows = [(1, k, *place, k) for k, place in enumerate([*places(), ("", "n/a")], start=1)]
    path = write_lines(tmp_path / "a.csv", "row,col,lon,lat,class", rows)
    assert pixels_of(read_labels(path, scene)) == PIXELS


@pytest.mark.parametrize(
    ("header", "points", "message"),
    [
        ("lon,lat", places()[::-1], "give different places"),
        ("x,y", places("EPSG:3857"), "lie outside"),
    ],
)
def test_pixels_that_the_places_contradict_are_refused(tmp_path, scene, header, points, message):
    rows = [(*pixel, *place, 1) for pixel, place in zip(PIXELS, points, strict=True)]
    path = write_lines(tmp_path / "a.csv", f"row,col,{header},class", rows)
    with pytest.raises(InputError, match=f"{message}.*`coordinates="):
        read_labels(path, scene)
    assert pixels_of(read_labels(path, scene, coordinates="row,col")) == PIXELS


@pytest.mark.filterwarnings("ignore:.*lie outside")
@pytest.mark.parametrize(
    ("pixels", "message"),
    [
        ([(row, col) for row in (1, 2, 3) for col in (1, 2, 3)], "top left corner"),
        ([(5, 5), (40, 12)], "count from 1"),
        ([(5, 5), (55, 12)], "swapped"),
    ],
)
def test_rows_and_columns_that_count_something_else_are_refused(tmp_path, pixels, message):
    path = write_lines(tmp_path / "a.csv", "row,col,class", [(*pixel, 1) for pixel in pixels])
    with pytest.raises(InputError, match=f"{message}.*`coordinates='col,row'`"):
        read_labels(path, np.ones((40, 60, 2)))
    labels = read_labels(path, np.ones((40, 60, 2)), coordinates="col,row")
    assert pixels_of(labels)[0] == pixels[0]


def test_degrees_that_do_not_say_so_are_known_by_landing_on_the_cube(tmp_path, scene):
    table = write_lines(tmp_path / "a.csv", "X,Y,class", [(*place, 1) for place in places()])
    for path in (table, write_layer(tmp_path / "a.shp", on_ground(POINTS, "EPSG:4326"), crs=None)):
        assert pixels_of(read_labels(path, scene)) == PIXELS


@pytest.mark.filterwarnings("ignore:3 of the 6 points")
def test_a_table_for_several_cubes_gives_each_only_its_own_pixels(tmp_path, scene):
    rows = [(*pixel, *place, 1) for pixel, place in zip(PIXELS, places(), strict=True)]
    elsewhere = [(2, k, 10 + k, 10, 1) for k in range(3)]
    path = write_lines(tmp_path / "a.csv", "row,col,lon,lat,class", rows + elsewhere)
    assert pixels_of(read_labels(path, scene)) == PIXELS
