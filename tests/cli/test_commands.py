import json
import subprocess
import sys

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from tests.grids import UTM
from tests.support import QUICK_FLAGS, read_band, run, write_geotiff


def classify(files, output, *more, labels=None, cube=None, status=0):
    cube, labels = cube or files / "cube.tif", labels or files / "train.tif"
    return run(
        "classify", cube, "--labels", labels, "-o", output, *QUICK_FLAGS, *more, status=status
    )


@pytest.fixture(scope="module")
def results(files, tmp_path_factory):
    output = tmp_path_factory.mktemp("results")
    classify(files, output, "--test-labels", files / "test.tif")
    return output


def test_classify_writes_every_file_and_nothing_else(results):
    assert {entry.name for entry in results.iterdir()} == {
        *("map.tif", "map.tif.aux.xml", "probabilities.tif", "confidence.tif"),
        *("map.png", "report.html", "report.json", "model", "areas.csv"),
        *("novelty.tif", "suggestions.csv", "suggestions.gpkg", "trained_pixels.npy"),
        ".hsijax-files.json",
    }


def test_the_map_keeps_the_grid_and_the_users_ids(results, fields):
    with rasterio.open(results / "map.tif") as file:
        assert (file.crs, file.transform, file.nodata) == (UTM["crs"], UTM["transform"], 0)
        assert len({file.colormap(1)[k] for k in (1, 10, 11, 300)}) == 4
        classes = file.read(1)
    assert np.mean(classes == fields.truth) > 0.85
    with rasterio.open(results / "probabilities.tif") as file:
        assert file.descriptions == ("class 1", "class 10", "class 11", "class 300")
        assert_array_equal(np.array([1, 10, 11, 300])[file.read().argmax(axis=0)], classes)
        assert_array_equal(file.read().max(axis=0), read_band(results / "confidence.tif"))


def test_the_report_and_evaluate_give_the_maps_true_score(results, files, fields):
    report = json.loads((results / "report.json").read_text())
    scores = json.loads(
        run("evaluate", results / "map.tif", "--truth", files / "test.tif", "--json").stdout
    )
    expected = np.mean((read_band(results / "map.tif") == fields.truth)[fields.test > 0])
    assert_allclose([report["test"]["oa"], scores["oa"]], expected)
    assert report["recipe"]["classifier"]["hidden"] == [16]
    assert report["classes"][0]["hectares"] == pytest.approx(0.09 * report["classes"][0]["pixels"])


def test_predict_with_the_saved_model_gives_the_map_that_classify_gave(results, files, tmp_path):
    run("predict", results / "model", files / "cube.tif", "-o", tmp_path / "again")
    assert_array_equal(read_band(tmp_path / "again" / "map.tif"), read_band(results / "map.tif"))


def test_test_labels_do_not_change_the_map(results, files, tmp_path):
    classify(files, tmp_path)
    for name in ("map.tif", "probabilities.tif"):
        assert (tmp_path / name).read_bytes() == (results / name).read_bytes()


@pytest.mark.parametrize(
    ("role", "content", "message"),
    [
        ("cube", None, "does not exist"),
        ("cube", b"not a cube", "cannot be read"),
        ("labels", np.ones((40, 29), int), "40 x 29 pixels but"),
        ("labels", np.ones((40, 30), int), "1,200 pixels, all of class 1"),
        ("labels", np.zeros((40, 30), int), "no pixel"),
        ("labels", np.full((40, 30), 1.5), "whole numbers"),
    ],
)
def test_bad_input_exits_with_2_names_the_file_and_leaves_nothing(
    files, tmp_path, role, content, message
):
    bad = tmp_path / "bad.npy"
    if isinstance(content, bytes):
        bad.write_bytes(content)
    elif content is not None:
        np.save(bad, content)
    error = classify(files, tmp_path / "new" / "out", status=2, **{role: bad}).stderr
    assert "bad.npy" in error
    assert message in error
    assert not (tmp_path / "new").exists()


def test_a_model_for_other_bands_is_refused(results, fields, tmp_path):
    cube = write_geotiff(tmp_path / "fewer.tif", fields.cube[..., :7])
    error = run("predict", results / "model", cube, "-o", tmp_path / "out", status=2).stderr
    assert all(word in error for word in ("fewer.tif", "12 bands", "has 7"))
    assert not (tmp_path / "out").exists()


def test_info_gives_the_size_of_a_cube_and_the_counts_of_labels(files):
    cube, labels = (
        json.loads(run("info", files / name, "--json").stdout) for name in ("cube.tif", "train.tif")
    )
    assert [cube[key] for key in ("rows", "cols", "bands", "wavelengths")] == [40, 30, 12, None]
    assert {row["id"]: row["pixels"] for row in labels["classes"]} == {
        1: 10,
        10: 10,
        11: 10,
        300: 10,
    }
    assert "EPSG:32633" in run("info", files / "cube.tif").stdout


def test_a_printed_recipe_is_a_valid_recipe_file(tmp_path):
    assert "(default)" in run("recipes").stdout
    (tmp_path / "copy.toml").write_text(run("recipes", "ss-mlp-crf").stdout)
    assert (
        run("recipes", tmp_path / "copy.toml", "--full").stdout
        == run("recipes", "ss-mlp-crf", "--full").stdout
    )


def test_help_imports_no_jax():
    command = [sys.executable, "-X", "importtime", "-m", "hsijax", "classify", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--labels" in done.stdout
    assert "typer" in imported
    assert "jax" not in imported
