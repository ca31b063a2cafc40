"""`classify` and `predict` on several cubes."""

import csv
import json
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal
from rasterio import Affine, warp

import hsijax
from experiments.scenes import neon_crowns
from hsijax.report.cube_folders import folder_names
from hsijax.report.scenes import _each_kind_first
from tests.cli.interrupts import map_until
from tests.cli.plain import RECIPE
from tests.processes import on_two_hosts
from tests.support import make_fields, read_band, run, write_envi, write_geotiff

NAMES = {1: "grass", 10: "=roof", 11: "<b>soil", 300: "water"}
IDS = {1: 3, 10: 2, 11: 1, 300: 4}  # by name


def report_of(folder):
    return json.loads((folder / "report.json").read_text())


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Four plots, the third in another CRS, and one layer of points on the first three."""
    folder, whole, points = (
        tmp_path_factory.mktemp("survey"),
        make_fields(160, noise=0.4, each=40),
        [],
    )
    for k, (cube, truth, train) in enumerate(zip(*(np.split(x, 4) for x in whole), strict=True)):
        crs, grid = f"EPSG:{32633 + (k == 2)}", Affine(10, 0, 400_000 + 1000 * k, 0, -10, 5_800_000)
        write_geotiff(folder / f"plot{k}.tif", cube, crs=crs, transform=grid)
        np.save(folder / f"truth{k}.npy", np.vectorize(IDS.get)(truth))
        rows, cols = np.nonzero(train * (k < 3))
        places = warp.transform(crs, "EPSG:4326", *(grid @ (cols + 0.5, rows + 0.5)))
        points += zip(map(NAMES.get, train[rows, cols]), map(shapely.Point, *places), strict=True)
    points.append(("grass", shapely.Point(0, 0)))
    layer = geopandas.GeoDataFrame(points, columns=["class", "geometry"], crs="EPSG:4326")
    layer.to_file(folder / "points.gpkg")
    legend = "".join(f"{IDS[k]},{name}\n" for k, name in NAMES.items())
    (folder / "classes.csv").write_text(f"id,name\n{legend}")
    return folder


def plots(survey):
    return sorted(survey.glob("plot*.tif"))


@pytest.fixture(scope="module")
def fitted(survey):
    words = "--labels", survey / "points.gpkg", "--recipe", RECIPE
    tests = [word for k in range(4) for word in ("--test-labels", survey / f"truth{k}.npy")]
    run("classify", *plots(survey), *words, *tests, "-o", survey / "fitted")
    return survey / "fitted"


def assert_same_maps(folder, fitted):
    for k in range(4):
        assert_array_equal(*(read_band(own / f"plot{k}/map.tif") for own in (folder, fitted)))


def test_one_layer_gives_a_map_of_each_cube_and_one_report(survey, fitted):
    report, right, tested = report_of(fitted), 0, 0
    with (fitted / "areas.csv").open() as file:
        areas = list(csv.DictReader(file))
    assert [row["class"] for row in areas[:4]] == ["<b>soil", "'=roof", "grass", "water"]
    for k, row in enumerate(report["scenes"]):
        mapped = read_band(fitted / f"plot{k}/map.tif")
        assert np.mean(mapped == np.load(survey / f"truth{k}.npy")) > 0.95
        hectares = [float(own["hectares"]) for own in areas if own["scene"] == f"plot{k}"]
        assert hectares == pytest.approx(np.bincount(mapped.ravel())[1:] / 100)
        assert (row["fitted"], bool(row["estimate"]), not row["alignment"]) == (k < 3,) * 3
        assert row["test"]["pixels"] == 1200 - (row["labels"] or 0)
        right, tested = (
            right + row["test"]["oa"] * row["test"]["pixels"],
            tested + row["test"]["pixels"],
        )
    assert report["test"]["oa"] == pytest.approx(right / tested)
    assert report["estimate"]["by_scene"] and len([*fitted.rglob("report.html")]) == 1
    assert [
        text for text in report["warnings"] if "outside every cube" in text and text[:2] == "1 "
    ]


def test_the_page_has_a_row_for_each_scene_and_keeps_names_as_text(fitted, open_page):
    page = open_page(fitted / "report.html")
    assert page.locator("#scenes tr").count() == page.locator("#areas tr").count() == 5
    assert "<b>soil" in page.locator("#areas").inner_text()


def test_classify_names_every_bad_cube_and_writes_nothing(survey, tmp_path):
    (tmp_path / "torn.tif").write_bytes(b"II*\0")
    np.save(tmp_path / "narrow.npy", make_fields(bands=5).cube)
    cubes = *plots(survey), tmp_path / "torn.tif", tmp_path / "narrow.npy"
    words = "--labels", survey / "points.gpkg", "-o", tmp_path / "out"
    errors = run("classify", *cubes, *words, status=2).stderr
    assert "torn.tif" in errors and "narrow.npy has 5" in errors
    assert not (tmp_path / "out").exists()
    assert "given 2 times" in run("classify", *cubes, *words[:2], *words, status=2).stderr


def test_predict_keeps_the_other_maps_and_goes_on_once_a_cube_is_mended(survey, fitted, tmp_path):
    cubes = [Path(shutil.copy(plot, tmp_path)) for plot in plots(survey)]
    cubes[1].write_bytes(b"II*\0")
    words = "predict", fitted, *cubes, "-o", tmp_path / "out"
    assert "plot1.tif" in run(*words, status=2).stderr
    assert ["error" in row for row in report_of(tmp_path / "out")["scenes"]] == [0, 1, 0, 0]
    shutil.copy(plots(survey)[1], tmp_path)
    assert "3 of the 4 cubes are finished" in run(*words).stderr
    assert_same_maps(tmp_path / "out", fitted)
    assert "other options" in run(*words, "--align", "bands", status=2).stderr
    assert "are finished" not in run(*words, "--overwrite").stderr
    shutil.copy(plots(survey)[0], cubes[3])
    assert "changed since: plot3" in run(*words, status=2).stderr


def test_an_interrupted_prediction_maps_only_the_rest(survey, fitted, tmp_path):
    map_until("plot2", fitted, plots(survey), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plot0", "plot1"]
    written = (tmp_path / "plot1/map.tif").stat().st_mtime_ns
    assert "2 of the 4" in run("predict", fitted, *plots(survey), "-o", tmp_path).stderr
    assert (tmp_path / "plot1/map.tif").stat().st_mtime_ns == written
    assert (tmp_path / "areas.csv").read_text() == (fitted / "areas.csv").read_text()


@pytest.mark.slow
def test_devices_and_hosts_take_whole_cubes(survey, fitted, tmp_path):
    words = ["predict", fitted, *plots(survey), "-o"]
    on_two_hosts([*words, tmp_path / "hosts", survey / "gone.tif"], devices=2, status=2)
    apart = {"first": "import hsijax.parallel.hosts as h; h.seen_by_all = lambda folder: False"}
    on_two_hosts([*words, tmp_path / "unshared"], each=(apart, apart))
    for name in ("hosts", "unshared"):
        assert_same_maps(tmp_path / name, fitted)
        assert (tmp_path / name / "areas.csv").read_text() == (fitted / "areas.csv").read_text()


def test_a_folder_of_scans_pairs_with_a_folder_of_masks_by_name(tmp_path):
    whole = make_fields(120, noise=0.4, each=30)
    (scans := tmp_path / "scans").mkdir()
    (masks := tmp_path / "masks").mkdir()
    cubes, truths, trains = (np.split(x, 3) for x in whole)
    for name, cube, train in zip(("s1", "s1_b", "s10"), cubes, trains, strict=True):
        write_envi(scans / name, cube)
        if name != "s1_b":
            np.save(masks / f"{name}_labels.npy", train)
    words = "--labels", masks, "--recipe", RECIPE, "-o", tmp_path / "out"
    run("classify", *sorted(scans.iterdir()), *words)
    rows = {row["folder"]: row["labels"] for row in report_of(tmp_path / "out")["scenes"]}
    assert rows == {"s1": (trains[0] > 0).sum(), "s1_b": None, "s10": (trains[2] > 0).sum()}
    assert np.mean(read_band(tmp_path / "out/s1_b/map.tif") == truths[1]) > 0.95
    assert "already holds results" in run("classify", *scans.iterdir(), *words, status=2).stderr


def test_cubes_of_one_name_get_folders_of_their_own():
    cubes = [
        "a/scan.tif",
        "b/Scan.img.hdr",
        "a/scan.npy",
        "model.tif",
        "x/a-scan.nc",
        "2024.05.tif",
    ]
    names = folder_names([Path("/data", cube) for cube in cubes])
    assert names == ["a-scan-2", "b-Scan", "a-scan-3", "data-model", "a-scan", "2024.05"]


def test_one_cube_in_other_light_is_reported_with_both_distances(survey, fitted, tmp_path):
    np.save(tmp_path / "bright.npy", 1.15 * hsijax.read_scene(plots(survey)[3]).read())
    run("predict", fitted, tmp_path / "bright.npy", "-o", tmp_path / "out")
    found = report_of(tmp_path / "out")["alignment"]
    assert found["before"] > 2 > found["after"] and found["median_gain"] == pytest.approx(
        0.87, 0.02
    )
    assert found["text"] in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_neons_plots_and_one_layer_of_crowns_give_39_maps(data, tmp_path):
    folder = data / "labelled/neon_osbs"
    neon_crowns(folder).to_file(tmp_path / "crowns.gpkg")
    words = "--labels", tmp_path / "crowns.gpkg", "--class-field", "taxonID", "-o", tmp_path / "out"
    run("classify", *(folder / "plots").iterdir(), *words, "--recipe", RECIPE)
    estimate = report_of(tmp_path / "out")["estimate"]
    assert len([*tmp_path.glob("out/*/map.tif")]) == 39
    assert estimate["by_scene"] and estimate["oa"] > estimate["controls"]["position"]["oa"] + 0.15


def test_a_warning_that_many_cubes_share_does_not_bury_the_others():
    shared = [f"plot{k}: {k} pixels are claimed by two classes, and left out." for k in range(12)]
    ordered = _each_kind_first([*shared, "One is far.", "One is far."])
    assert ordered == [shared[0], "One is far.", *shared[1:]]
