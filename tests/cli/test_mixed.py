import csv
import json

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import hamming_loss, roc_auc_score

import hsijax
from tests.grids import UTM
from tests.support import make_mixed, run, write_geotiff

NAMES = ["roof", "<b>road</b>", "tree", "never"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, (cube, truth, train) = tmp_path_factory.mktemp("mixed"), make_mixed()
    cube[:2, :3] = np.nan
    write_geotiff(folder / "cube.tif", cube, **UTM)
    for name, bands in (("train", train), ("truth", truth)):
        with rasterio.open(write_geotiff(folder / f"{name}.tif", bands, **UTM), "r+") as file:
            file.descriptions = NAMES
    labels = ["--labels", folder / "train.tif", "--test-labels", folder / "truth.tif"]
    extras = ["--recipe", "ssae-ecc", "--envi", "--polygons", "-o", folder / "out"]
    errors = run("classify", folder / "cube.tif", *labels, *extras).stderr
    assert "never is present in none" in errors
    return folder


def bands(path):
    with rasterio.open(path) as file:
        assert list(file.descriptions) == NAMES and file.crs == UTM["crs"]
        return np.moveaxis(file.read(), 0, 2)


def test_the_report_and_evaluate_give_the_true_scores_of_a_band_for_each_class(folder):
    _, truth, train = make_mixed()
    found, votes = (bands(folder / "out" / name) for name in ("map.tif", "probabilities.tif"))
    assert (found[:2, :3] == 255).all() and not found[2:, :, 3].any()
    scored = ~train.any(axis=-1) & truth.any(axis=-1) & (found[..., 0] != 255)
    loss = hamming_loss(truth[scored], found[scored])
    report = json.loads((folder / "out/report.json").read_text())
    assert report["test"]["hamming_loss"] == pytest.approx(loss) and loss < 0.04
    area = roc_auc_score(truth[scored], votes[scored], average="micro")
    assert report["test"]["micro_auc"] == pytest.approx(area, abs=1e-3)
    assert report["test"]["auc"][3] is None and report["estimate"]["hamming_loss"] < 0.1
    words = ["--truth", folder / "truth.tif", "--exclude", folder / "train.tif"]
    scores = json.loads(run("evaluate", folder / "out/map.tif", *words, "--json").stdout)
    assert scores["hamming_loss"] == pytest.approx(loss) and scores["names"] == NAMES
    assert "undefined" in run("evaluate", folder / "out/map.tif", *words).stdout


def test_the_saved_model_gives_the_same_map_in_tiles(folder):
    run(
        "predict",
        folder / "out/model",
        folder / "cube.tif",
        "-o",
        folder / "again",
        "--memory",
        "1MB",
    )
    assert_array_equal(bands(folder / "again/map.tif"), bands(folder / "out/map.tif"))
    result = hsijax.predict(hsijax.load(folder / "out"), hsijax.read_scene(folder / "cube.tif"))
    assert_array_equal(result.classes, bands(folder / "out/map.tif"))
    assert_allclose(result.probabilities, bands(folder / "again/probabilities.tif"), atol=2e-3)


def test_the_page_shows_each_class_and_its_roc_curve(folder, open_page):
    page = open_page(folder / "out/report.html")
    assert page.locator("#legend figcaption").all_inner_texts() == NAMES
    assert page.locator("#roc path").count() == 4  # three classes, and all together
    assert "undefined" in page.inner_text("#classes") and "several" in page.inner_text("#mixtures")


def test_a_sweep_scores_sets_of_classes(folder):
    words = ["--labels", folder / "truth.tif", "--recipe", "ssae-ecc", "--fraction", 0.1]
    output = run("sweep", folder / "cube.tif", *words, "--trials", 2, "-o", folder / "sweep").stdout
    assert "t-tests of Hamming loss" in output
    with (folder / "sweep/trials.csv").open() as file:
        losses = {row["recipe"]: float(row["hamming_loss"]) for row in csv.DictReader(file)}
    assert losses["ssae-ecc"] < 0.04 < losses["position-only"]


def test_stages_and_labels_that_do_not_go_together_are_refused(folder):
    words = ["classify", folder / "cube.tif", "--labels", folder / "train.tif", "-o", folder / "no"]
    assert "--recipe ssae-ecc" in run(*words, status=2).stderr
    with pytest.raises(hsijax.InputError, match='recipe="ssae-ecc"'):
        hsijax.fit(*make_mixed()[:2], "svm")
    with pytest.raises(hsijax.InputError, match="crf works with one"):
        hsijax.load_recipe("ssae-ecc", {"smoother": "crf"})
    with pytest.raises(hsijax.InputError, match="Sweep them apart"):
        hsijax.sweep(*make_mixed()[:2], ["svm", "ssae-ecc"])
