import json

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio import Affine

from hsijax import InputError, Scene, Window, read_labels, read_scene
from hsijax.bands.fill import sample_without_fill
from hsijax.bands.sample import sample_with_windows
from tests.grids import UTM
from tests.support import run, write_geotiff


def masked(cube, **details):
    found = sample_without_fill(Scene.from_array(cube, **details))
    assert_array_equal(found.sample, found.scene.read())
    return np.isnan(found.sample).any(axis=-1), " ".join(found.remarks)


@pytest.mark.parametrize("level", [-1, 0.1, 900])
def test_one_spectrum_beyond_all_others_is_fill(fields, level):
    cube = fields.cube.copy()
    cube[:, :3] = level * np.linspace(0.9, 1.1, 12)
    gone, said = masked(cube)
    assert_array_equal(gone, np.indices((40, 30))[1] < 3)
    assert "120 pixels" in said
    assert masked(cube, nodata=np.nan, guess_fill=False)[1] == ""


def test_a_spectrum_that_often_repeats_among_the_others_is_fill_and_a_synthetic_scene_is_left(
    fields,
):
    cube = fields.cube.copy()
    cube[:, :3] = cube.mean(axis=(0, 1))
    gone, said = masked(cube)
    assert gone.sum() == 120 and "120 pixels" in said
    gone, said = masked(fields.truth[..., None] * np.arange(1.0, 13))
    assert not gone.any() and not said


def test_a_declared_nodata_of_zero_counts_in_any_band_unless_flagged_pixels_are_kept(
    fields, tmp_path
):
    cube = fields.cube.copy()
    cube[0], cube[1, :, :8], cube[2:5, :, 11] = 0, 0, 0
    assert_array_equal(masked(cube, nodata=0)[0], np.indices((40, 30))[0] < 5)
    path = write_geotiff(tmp_path / "a.tif", cube, nodata=0)
    assert "--keep-flagged" in run("info", path).stderr
    kept = read_scene(path, keep_flagged=True).read()
    assert np.isnan(kept[0]).all()
    assert_array_equal(kept[1:], cube[1:].astype("f4"))


def test_a_border_of_zeros_in_five_bands_is_fill(fields):
    cube = fields.cube[..., :5].copy()
    cube[:2] = 0
    assert masked(cube)[0].sum() == 60


@pytest.mark.parametrize(("fill", "gain"), [(-9999, 1), (0, 1), (65535, 1), (-9999, 2)])
def test_a_tiles_undeclared_fill_does_not_hide_the_next_tile(fields, tmp_path, fill, gain):
    cube = fields.cube.astype("f4")
    west, east = cube[:, :20].copy(), cube[:, 10:] / gain
    west[:, 15:] = east[:, :2] = fill
    write_geotiff(tmp_path / "a.tif", west, **UTM)
    moved = UTM | {"transform": UTM["transform"] @ Affine.translation(10, 0)}
    with rasterio.open(write_geotiff(tmp_path / "b.tif", east, **moved), "r+") as file:
        file.scales = [gain] * 12
    assert_array_equal(read_scene(tmp_path).read(), cube)


def test_label_tiles_that_colour_one_id_differently_are_refused(tmp_path):
    for k in range(2):
        moved = UTM | {"transform": UTM["transform"] @ Affine.translation(4 * k, 0)}
        path = write_geotiff(tmp_path / f"{k}.tif", np.ones((4, 4), "u1"), **moved)
        with rasterio.open(path, "r+") as file:
            file.write_colormap(1, {1: (255 * k, 9, 9)})
    with pytest.raises(InputError, match="numbers its classes otherwise"):
        read_labels(tmp_path)


def test_info_counts_the_pixels_that_get_no_class_by_their_cause(fields, tmp_path):
    cube = fields.cube.copy()
    cube[0], cube[2:5, :, 6] = np.nan, np.nan
    facts = json.loads(run("info", write_geotiff(tmp_path / "a.tif", cube), "--json").stdout)
    assert facts["notes"] == [
        "120 of its 1,200 pixels get no class: 30 are nodata or fill; 90 lack only "
        "some bands, mostly 7."
    ]
    assert "90 pixels have no data in only some bands" in facts["warnings"][0]


def test_a_vast_scene_is_searched_only_briefly_or_where_its_data_lies():
    tried, patch = [], Window(90_000, 70_000, 100, 100)

    def read(window):
        tried.append(window)
        full = min(window.intersect(patch).shape) > 0
        return np.random.default_rng(0).random((*window.shape, 3)) * full

    with pytest.raises(InputError, match="hold no data"):
        sample_with_windows(Scene("vast", 150_000, 150_000, 3, read))
    assert len(tried) < 1000
    assert (
        np.nanmin(
            sample_with_windows(Scene("vast", 150_000, 150_000, 3, read, extents=(patch,)))[0]
        )
        > 0
    )


def test_a_vrt_that_claims_a_terabyte_of_a_small_file_is_refused(tmp_path, cube):
    write_geotiff(tmp_path / "a.tif", cube)
    (tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="900000" rasterYSize="900000"><VRTRasterBand dataType="Int16">'
        '<SimpleSource><SourceFilename relativeToVRT="1">a.tif</SourceFilename></SimpleSource>'
        "</VRTRasterBand></VRTDataset>"
    )
    assert "nearly empty" in run("info", tmp_path / "a.vrt", status=2).stderr
