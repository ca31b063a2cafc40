import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hsijax import InputError, Scene, Window
from hsijax.bands.fill import sample_without_fill
from hsijax.bands.sampling import sample_image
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


def test_a_repeated_spectrum_among_the_others_is_only_named_and_a_synthetic_scene_is_left(fields):
    cube = fields.cube.copy()
    cube[:, :3] = cube.mean(axis=(0, 1))
    gone, said = masked(cube)
    assert not gone.any() and "120 pixels" in said
    gone, said = masked(fields.truth[..., None] * np.arange(1.0, 13))
    assert not gone.any() and not said


def test_zero_is_fill_only_in_most_of_a_pixels_bands(fields):
    cube = fields.cube.copy()
    cube[0], cube[1, :, :8], cube[2:5, :, 11] = 0, 0, 0
    gone, said = masked(cube, nodata=0)
    assert_array_equal(gone, np.indices((40, 30))[0] < 2)
    assert "90 pixels" in said and "mostly 12" in said
    assert masked(cube, nodata=0, guess_fill=False)[0].sum() == 150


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
        sample_image(Scene("vast", 150_000, 150_000, 3, read))
    assert len(tried) < 1000
    assert np.nanmin(sample_image(Scene("vast", 150_000, 150_000, 3, read, extents=(patch,)))) > 0


def test_a_vrt_that_claims_a_terabyte_of_a_small_file_is_refused(tmp_path, cube):
    write_geotiff(tmp_path / "a.tif", cube)
    (tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="900000" rasterYSize="900000"><VRTRasterBand dataType="Int16">'
        '<SimpleSource><SourceFilename relativeToVRT="1">a.tif</SourceFilename></SimpleSource>'
        "</VRTRasterBand></VRTDataset>"
    )
    assert "nearly empty" in run("info", tmp_path / "a.vrt", status=2).stderr
