"""A map without small patches, against GDAL's sieve and SciPy's count of patches."""

import csv
import json

import geopandas
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.features import sieve
from scipy import ndimage

import hsijax
from hsijax.pipeline.mapping import small_patches
from tests.cli.plain import RECIPE
from tests.grids import UTM
from tests.support import make_fields, read_band, run, write_geotiff

NOISY = make_fields(rows=60, cols=45, noise=1.3)


def patch_sizes(classes):
    """Of each pixel's patch. 0 is no data."""
    sizes = np.zeros(classes.shape, int)
    for k in np.unique(classes[classes > 0]):
        patches = ndimage.label(classes == k)[0]
        sizes += np.bincount(patches.ravel())[patches] * (patches > 0)
    return sizes


@pytest.fixture(scope="module")
def model():
    return hsijax.fit(NOISY.cube, NOISY.train, RECIPE, estimate=False)


@pytest.mark.parametrize("size", [2, 5, 60])
def test_no_small_patch_is_left_and_gdal_agrees_wherever_it_merges(model, size):
    cube = NOISY.cube.copy()
    cube[20:30, 10:20] = np.nan
    plain, cleaned = (hsijax.predict(model, cube, min_patch=n) for n in (1, size))
    assert (patch_sizes(plain.classes) == 1).sum() > 50
    assert patch_sizes(cleaned.classes)[plain.valid].min() >= size
    peer = sieve(plain.classes, size, mask=plain.valid)
    settled = (patch_sizes(peer) >= size) | ~plain.valid
    assert_array_equal(cleaned.classes[settled], peer[settled])
    assert_array_equal(cleaned.probabilities, plain.probabilities)
    own = cleaned.classes[..., None] == model.classes
    assert_array_equal(cleaned.confidence[plain.valid], plain.probabilities[own])


def test_in_blocks_no_small_patch_is_left_on_a_seam_and_no_large_one_is_lost(model, monkeypatch):
    plain, whole = (hsijax.predict(model, NOISY.cube, min_patch=n).classes for n in (1, 4))
    for name, value in {"_AT_ONCE": 100, "_SIDE": 16, "_MARGIN": 6}.items():
        monkeypatch.setattr(small_patches, name, value)
    blocks, large = hsijax.predict(model, NOISY.cube, min_patch=4).classes, patch_sizes(plain) >= 4
    assert patch_sizes(blocks).min() >= 4 and np.mean(blocks == whole) > 0.95
    assert_array_equal(blocks[large], plain[large])


def test_scores_areas_and_polygons_are_those_of_the_cleaned_map(tmp_path):
    files = [write_geotiff(tmp_path / f"{k}.tif", a, **UTM) for k, a in NOISY._asdict().items()]
    words = files[0], "--labels", files[2], "--test-labels", files[1], "--recipe", RECIPE
    printed = run("classify", *words, "--min-patch", 6, "--polygons", "-o", out := tmp_path / "out")
    classes, report = read_band(out / "map.tif"), json.loads((out / "report.json").read_text())
    assert patch_sizes(classes).min() >= 6
    assert report["test"]["oa"] == pytest.approx(np.mean((classes == NOISY.truth)[NOISY.test > 0]))
    assert "before patches of fewer than 6 pixels" in report["verdict"][0]
    hectares = 0.09 * np.unique(classes, return_counts=True)[1]
    with (out / "areas.csv").open() as file:
        assert_allclose([float(row["hectares"]) for row in csv.DictReader(file)], hectares)
    polygons = geopandas.read_file(out / "map.gpkg")
    assert_allclose(polygons.hectares, polygons.area / 1e4)
    assert_allclose(polygons.groupby("class_id").hectares.sum(), hectares)
    assert "hectares" in printed.stdout and f" {hectares[0]:.3g}\n" in printed.stdout
    with rasterio.open(out / "probabilities.tif") as file:
        own = np.choose(np.searchsorted([1, 10, 11, 300], classes), file.read())
    assert_array_equal(read_band(out / "confidence.tif"), own)


def test_finished_cubes_are_not_kept_for_another_min_patch(model, tmp_path):
    cubes = [write_geotiff(tmp_path / f"{name}.tif", NOISY.cube) for name in "ab"]
    hsijax.write_maps(model, cubes, tmp_path / "out")
    with pytest.raises(hsijax.InputError, match="other options"):
        hsijax.write_maps(model, cubes, tmp_path / "out", min_patch=3)


@pytest.mark.parametrize("how", [{"min_patch": 0}, {"min_patch": 3, "window": (0, 0, 9, 9)}])
def test_a_min_patch_that_cannot_hold_is_refused(model, how):
    with pytest.raises(hsijax.InputError, match="min_patch"):
        hsijax.predict(model, NOISY.cube, **how)
