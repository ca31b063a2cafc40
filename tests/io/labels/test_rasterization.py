import numpy as np
import pytest
import shapely
from rasterio import Affine, features

from hsijax import Window
from hsijax.io.labels.rasterization import pixels_under

SCENE = Window(0, 0, 300, 340)


def alone(shape):
    """By a call to GDAL for this one shape."""
    moved = shapely.transform(shape, lambda points: points + 1)
    inside = features.rasterize([moved], SCENE.shape, transform=Affine.translation(1, 1))
    col, row = np.floor(shapely.get_coordinates(shape.representative_point())[0]).astype(int)
    return {*map(tuple, np.argwhere(inside))} or ({(row, col)} if SCENE.holds(row, col) else set())


def random_shapes(seed):
    """Of all sizes, on and off the scene. Corners lie on pixels' centres and edges too."""
    rng, shapes = np.random.default_rng(seed), []
    for size in [0.3, 1, 3, 9, 40, 200] * 8:
        points = np.round(8 * (rng.uniform(-20, 350, 2) + size * rng.uniform(-1, 1, (6, 2)))) / 8
        hull = shapely.MultiPoint(points).convex_hull
        ring = hull - hull.centroid.buffer(size / 5, quad_segs=1)
        shapes += [hull, shapely.LineString(points), *shapely.get_parts(ring)]
    return np.array(shapes)


@pytest.mark.parametrize("seed", range(3))
def test_shapes_that_are_burned_together_get_the_pixels_that_each_gets_alone(seed):
    rows, cols, owners = pixels_under(shapes := random_shapes(seed), SCENE)
    assert (np.diff(owners) >= 0).all()
    for k, shape in enumerate(shapes):
        found = [*zip(rows[owners == k], cols[owners == k], strict=True)]
        assert sorted(found) == sorted(alone(shape)), shape


def test_more_shapes_than_one_call_takes_all_keep_their_pixel():
    rows, cols = np.divmod(np.arange(10_000), 100)
    found = pixels_under(shapely.box(cols, rows, cols + 1, rows + 1), SCENE)
    np.testing.assert_array_equal(found, [rows, cols, np.arange(10_000)])
