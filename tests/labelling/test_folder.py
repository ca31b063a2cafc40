"""The page never saves over labels that it has not read, nor over a user's own files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rasterio import Affine

import hsijax
from hsijax import InputError
from tests.cli.plain import RECIPE
from tests.grids import UTM
from tests.labelling.client import Tab
from tests.support import make_fields, read_band, write_geotiff


def begin(fields, folder, **place):
    cube = write_geotiff(folder / "cube.tif", fields.cube, **place)
    return hsijax.label(cube, folder / "out", fields.train, RECIPE)


@pytest.mark.parametrize(
    "place",
    [
        UTM | {"transform": UTM["transform"] @ Affine.translation(0.4, 0)},
        UTM | {"transform": UTM["transform"] @ Affine.scale(1.01)},
        UTM | {"crs": "EPSG:32632"},
        {},
    ],
)
def test_a_cube_on_another_grid_is_refused(fields, tmp_path, place):
    begin(fields, tmp_path, **UTM).close()
    with pytest.raises(InputError, match="another grid"):
        begin(fields, tmp_path, **place)
    assert_array_equal(read_band(tmp_path / "out/labels.tif"), fields.train)


def test_a_scan_without_a_place_is_known_by_its_pixels_in_any_units(fields, tmp_path):
    begin(fields, tmp_path).close()
    with begin(fields._replace(cube=100 * fields.cube), tmp_path) as page:
        assert_array_equal(page.labels.to_array(), fields.train)
    with pytest.raises(InputError, match="another cube"):
        begin(make_fields(seed=1), tmp_path)


def test_a_stroke_is_refused_once_another_program_has_changed_the_labels(fields, tmp_path):
    with begin(fields, tmp_path, **UTM) as page:
        (overviews := tmp_path / "out/labels.tif.ovr").write_text("of the earlier labels")
        (tab := Tab(page.address)).paint(10, (0, 0))
        assert not overviews.exists()
        write_geotiff(tmp_path / "out/labels.tif", fields.truth, **UTM)
        assert "Another program" in tab.paint(10, (1, 1), status=503)
    assert_array_equal(read_band(tmp_path / "out/labels.tif"), fields.truth)


def test_finish_leaves_a_folder_that_the_user_has_made_since(fields, tmp_path):
    with begin(fields, tmp_path, **UTM) as page:
        (tmp_path / "out/model").mkdir()
        np.save(own := tmp_path / "out/model/weights.npy", fields.cube)
        assert "no earlier run" in Tab(page.address).post("finish", status=422)
    assert own.exists()
