"""No command loses a user's file, and no folder looks whole that is not."""

import csv
import json
import os
import random
import shlex
import shutil
import time

import geopandas
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_array_equal

import hsijax
from hsijax.io.writing.trained import trained_pixels
from hsijax.report.folders import REPORT_NAMES, map_names
from hsijax.storage.record import RECORD
from hsijax.sweeps.results import RESULT_NAMES as OF_A_SWEEP
from tests.cli.interrupts import map_until
from tests.cli.plain import PLAIN
from tests.grids import UTM
from tests.processes import finish, launch
from tests.storage.kills import KILLED, statement
from tests.support import make_fields, read_band, run, write_geotiff

OF_A_MAP = *map_names(envi=True, polygons=True), *REPORT_NAMES
OF_PRETRAINING = "pretrain.json history.csv loss.png reconstructions.png weights.npz weights.json"


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def scenes_of(folder):
    with (folder / "areas.csv").open(encoding="utf-8-sig") as file:
        return list(dict.fromkeys(row["scene"] for row in csv.DictReader(file)))


def assert_whole(folder):
    """All maps under a report are its model's."""
    models = {json.loads(path.read_text())["model"] for path in folder.glob("*/scene.json")}
    assert models == {json.loads((folder / "report.json").read_text())["model"]}


def as_released(folder):
    for path in folder.rglob(RECORD):
        path.unlink()
    return folder


@pytest.fixture(scope="module")
def place(files, fields, tmp_path_factory):
    """Three cubes, two models, and the results of one model for one cube and for two."""
    folder = shutil.copytree(files, tmp_path_factory.mktemp("own") / "files")
    for name in "abc":
        write_geotiff(folder / f"{name}.tif", fields.cube + 1e-3 * ord(name), **UTM)
    write_geotiff(folder / "other.tif", np.where(fields.train, fields.train + 1, 0), **UTM)
    run(*classify(folder, "one"), "--polygons", "--envi")
    run(*classify(folder, "second", "other.tif"))
    run(*predict(folder, "two", "ab"))
    return folder


def classify(place, output, labels="train.tif"):
    return "classify", place / "cube.tif", "--labels", place / labels, *PLAIN, "-o", place / output


def predict(place, output, cubes, model="one"):
    return "predict", place / model, *(place / f"{k}.tif" for k in cubes), "-o", place / output


@pytest.fixture
def one(place, tmp_path):
    return shutil.copytree(place / "one", tmp_path / "one")


@pytest.fixture
def two(place, tmp_path):
    return shutil.copytree(place / "two", tmp_path / "two")


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("classify", [*OF_A_MAP, "model/train.py"]),
        ("predict", [*REPORT_NAMES, "b/map.tif", "b/suggestions.csv", "b/scene.json"]),
        ("label", ["map.tif", "model", "report.json", "labels.tif", "labels.tif.aux.xml"]),
        ("sweep", [*OF_A_SWEEP, "unfinished/draft.tex", "unfinished/settings.json"]),
        ("pretrain", [*OF_PRETRAINING.split(), "corpus/a.txt", "checkpoints/a.txt"]),
        ("evaluate", ["evaluation.html", "evaluation.json"]),
        ("sample", ["check.csv"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_foreign_file_under_any_results_name_stops_the_command(place, tmp_path, command, names):
    for out, name in ((tmp_path / str(k), name) for k, name in enumerate(names)):
        cube, labels, class_map = place / "cube.tif", place / "test.tif", place / "one/map.tif"
        words = {
            "classify": (*classify(place, out), "--envi", "--polygons"),
            "predict": predict(place, out, "ab"),
            "label": ("label", cube, "--no-browser", "-o", out),
            "sweep": ("sweep", cube, "--labels", labels, "--trials", 1, "-o", out),
            "pretrain": ("pretrain", "mica", cube, "--set", "patch=16", "-o", out),
            "evaluate": ("evaluate", class_map, "--truth", labels, "-o", out),
            "sample": ("sample", class_map, "-o", out / name),
        }
        before = {put(out / name).relative_to(out): b"mine"}
        assert name.split("/")[0] in run(*words[command], "--overwrite", status=2).stderr
        assert contents(out) == before


def test_labels_under_the_name_of_a_result_that_is_not_asked_for_stay(place, fields, tmp_path):
    rows, cols = np.nonzero(fields.train)
    points = geopandas.points_from_xy(*(UTM["transform"] @ (cols + 0.5, rows + 0.5)))
    layer = geopandas.GeoDataFrame({"class": fields.train[rows, cols]}, None, None, None)
    layer.set_geometry(points, crs=UTM["crs"]).to_file(labels := tmp_path / "map.gpkg")
    before = labels.read_bytes()
    for more in ((), ("--overwrite",)):
        run(*classify(place, tmp_path, labels), *more)
    assert labels.read_bytes() == before


@pytest.mark.parametrize("option", ["--labels", "--test-labels"])
def test_an_earlier_map_that_serves_as_labels_is_not_replaced(place, one, option):
    before, words = contents(one), (*classify(place, one), option, one / "map.tif")
    words = classify(place, one, one / "map.tif") if option == "--labels" else words
    assert "this run reads" in run(*words, "--overwrite", status=2).stderr
    assert contents(one) == before


@pytest.mark.parametrize("model", ["", "model"])
def test_a_model_maps_another_cube_into_its_own_folder_and_is_left_alone(place, one, model):
    before = contents(one / "model")
    run(*predict(place, one, "b", one / model), "--overwrite")
    assert contents(one / "model") == before
    assert json.loads((one / "report.json").read_text())["scene"]["name"].endswith("b.tif")
    run(*classify(place, one, "other.tif"), "--overwrite")


def test_what_a_gis_computed_goes_with_the_map_but_renamed_classes_stop_the_run(place, one):
    for name in ("map.tif", "confidence.tif"):
        with rasterio.open(one / name) as file:
            file.stats()
        shutil.copy(one / name, one / f"{name}.ovr")
    assert "STATISTICS" in (one / "map.tif.aux.xml").read_text()
    said = run(*classify(place, one, "other.tif"), "--overwrite").stderr
    assert "answers" not in said
    assert {p.name for p in one.iterdir()} == {p.name for p in (place / "second").iterdir()}
    legend = (one / "map.tif.aux.xml").read_text()
    assert "STATISTICS" not in legend
    put(one / "map.tif.aux.xml", legend.replace("class 2", "meadow"))
    assert "has been edited" in run(*classify(place, one), "--overwrite", status=2).stderr


@pytest.mark.parametrize("released", [False, True])
def test_a_layer_of_suggestions_that_was_filled_in_is_kept(place, one, released):
    layer = geopandas.read_file(one / "suggestions.gpkg").assign(**{"class": "road"})
    layer.to_file(one / "suggestions.gpkg")
    run(*classify(place, as_released(one) if released else one), "--overwrite")
    assert [path.name for path in one.glob("answers*")] == ["answers.gpkg"]
    assert {*geopandas.read_file(one / "answers.gpkg")["class"]} == {"road"}
    assert not any(geopandas.read_file(one / "suggestions.gpkg")["class"])


def test_a_folder_without_a_record_is_replaced_but_for_what_came_later(place, one):
    as_released(one)
    notes, later = put(one / "model/notes.txt"), time.time() + 60
    os.utime(put(one / "map.png"), (later, later))
    assert "map.png" in run(*classify(place, one), "--overwrite", status=2).stderr
    (one / "map.png").unlink()
    run(*classify(place, one, "other.tif"), "--overwrite")
    assert_array_equal(read_band(one / "map.tif"), read_band(place / "second/map.tif"))
    assert notes.exists() and not (one / "map.gpkg").exists()
    assert hsijax.load(one).classes.tolist() == [2, 11, 12, 301]


def test_polygons_that_a_run_without_a_record_was_not_asked_for_are_the_users(place, tmp_path):
    out = as_released(shutil.copytree(place / "second", tmp_path / "out"))
    own = put(out / "map.gpkg")
    run(*classify(place, out), "--overwrite")
    assert own.read_text() == "mine"


def test_the_map_alone_does_not_tell_where_the_training_pixels_are(one, fields, tmp_path):
    assert_array_equal(trained_pixels(one / "map.tif"), np.flatnonzero(fields.train))
    alone = shutil.copy(one / "map.tif", tmp_path / "map.tif")
    assert not len(trained_pixels(alone))
    with rasterio.open(alone) as file:
        assert len("".join(file.tags(ns="HSIJAX").values())) <= 4
    np.save(tmp_path / "trained_pixels.npy", np.load(one / "trained_pixels.npy")[1:])
    assert not len(trained_pixels(alone))  # another map's list


@pytest.mark.parametrize("released", [False, True])
def test_one_cube_that_is_added_later_joins_the_areas_of_the_others(place, two, released):
    before = contents(as_released(two) / "a" if released else two / "a")
    run(*predict(place, two, "c", two / "model"))
    assert scenes_of(two) == ["a", "b", "c"] and contents(two / "a") == before
    report = json.loads((two / "report.json").read_text())
    assert sum(own["pixels"] for own in report["classes"]) == 3 * 40 * 30


def test_the_advised_command_adds_the_cubes_that_failed(place, tmp_path):
    late, out = put(tmp_path / "it's late.tif"), tmp_path / "my survey"
    said = run(*predict(place, out, "ab"), late, "--unknown", "--nodata", -5, status=2).stderr
    shutil.copy(place / "c.tif", late)
    run(*shlex.split(said.split("To add them later: hsijax ")[1]))
    assert scenes_of(out) == ["a", "b", "it's late"]


@pytest.mark.parametrize("cubes", ["a", "ac"])
def test_maps_of_another_model_never_stay_under_a_new_report(place, two, cubes):
    before = contents(two)
    assert ": b." in run(*predict(place, two, cubes, "second"), "--overwrite", status=2).stderr
    assert "a, b" in run(*classify(place, two), "--overwrite", status=2).stderr
    assert contents(two) == before


def test_an_interrupted_overwrite_of_several_cubes_leaves_no_report(place, two):
    map_until("b", place / "second", [place / "a.tif", place / "b.tif"], two, overwrite=True)
    words = *predict(place, two, "ab", "second"), "--overwrite"
    assert not any((two / name).exists() for name in REPORT_NAMES)
    assert "1 of the 2 cubes are finished" in run(*words).stderr
    assert_whole(two)


def test_the_earlier_map_of_a_cube_that_now_fails_stays_but_is_not_finished(place, two, tmp_path):
    before, words = (two / "b/map.tif").read_bytes(), predict(place, two, "a", "second")
    run(*words, put(tmp_path / "b.tif"), "--overwrite", status=2)
    assert_whole(two)
    assert (two / "b/map.tif").read_bytes() == before and scenes_of(two) == ["a"]


def test_a_run_that_can_open_no_cube_replaces_nothing(place, two):
    before, cubes = contents(two), ("mistyped/a.tif", "mistyped/b.tif")
    run("predict", place / "second", *cubes, "-o", two, "--overwrite", status=2)
    assert contents(two) == before


def test_a_cube_is_counted_once_whatever_becomes_of_its_folder(place, two, tmp_path):
    shutil.copytree(two / "a", two / "a - Copy")
    (tmp_path / "friday").mkdir()
    twin = shutil.copy(place / "c.tif", tmp_path / "friday/a.tif")
    run(*predict(place, two, "a"), twin, "--polygons", "--overwrite")
    assert scenes_of(two) == ["b", "a", "friday-a"]
    put(twin)
    run(*predict(place, two, "a"), twin, "--overwrite", status=2)
    run(*predict(place, two, "c"))
    assert scenes_of(two) == ["a", "b", "c"]


def test_the_polygons_of_several_cubes_without_a_record_go_with_their_maps(place, tmp_path):
    run(*predict(place, tmp_path, "ab"), "--polygons")
    run(*predict(place, as_released(tmp_path), "ab", "second"), "--overwrite")
    assert not list(tmp_path.glob("*/map.gpkg"))


def test_both_files_of_an_envi_map_that_is_read_stay(place, one):
    run(*classify(place, one), "--test-labels", one / "map.hdr", "--overwrite")
    assert (one / "map.img").read_bytes() == (place / "one/map.img").read_bytes()


def test_a_cube_counts_as_changed_with_the_source_of_its_vrt(place, tmp_path):
    source = shutil.copy(place / "a.tif", tmp_path / "line.tif")
    rasterio.shutil.copy(source, tmp_path / "inner.vrt", driver="VRT")
    put(tmp_path / "v.vrt", (tmp_path / "inner.vrt").read_text().replace("line.tif", "inner.vrt"))
    words = *predict(place, tmp_path / "out", "b"), tmp_path / "v.vrt"
    run(*words)
    assert "2 of the 2 cubes are finished" in run(*words).stderr
    write_geotiff(source, make_fields(seed=1).cube, **UTM)
    assert "changed since: v" in run(*words, status=2).stderr


def test_no_value_of_a_repeated_option_is_dropped_untold(place, tmp_path):
    said = run(*classify(place, tmp_path), "--nodata", 1, "--nodata=2", status=2).stderr
    assert "--nodata takes one value, but has 1 and 2" in said
    settings = "--set", "fitting.folds=4", "--set", "fitting.folds=3"
    said = run(*classify(place, tmp_path), "--seed", 4, "--seed", 0, *settings).stderr
    assert said.count("The last is used") == 2
    assert hsijax.load(tmp_path).recipe.tree["fitting"]["folds"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("change", random.Random(0).sample(range(40, 160), 2))
def test_a_killed_overwrite_of_several_cubes_is_whole_or_has_no_report(place, two, change):
    own, words = put(two / "a/notes.txt"), (*predict(place, two, "ab", "second"), "--overwrite")
    finish(launch(words, first=statement(change, two)), KILLED)
    if (two / "report.json").exists():
        assert_whole(two)
    run(*words)
    assert_whole(two)
    assert own.exists() and hsijax.load(two).classes.tolist() == [2, 11, 12, 301]
