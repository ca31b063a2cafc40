"""Novelty and suggestions, as the commands deliver them."""

import json
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

import hsijax
from hsijax.io.ground.pixel_positions import DEGREES
from hsijax.io.labels.answers import with_answers
from hsijax.io.writing.points import write_points
from hsijax.scene import Georeference
from hsijax.scene.labels import suited
from tests.grids import UTM
from tests.support import make_fields, read_band, run, write_envi, write_geotiff

FIELDS = make_fields(ids=(1, 2, 3, 4), noise=0.3, each=15)
STORED = Path(__file__).parents[1] / "stored"


def report_of(folder):
    return json.loads((folder / "report.json").read_text())


@pytest.fixture(scope="module")
def classify(tmp_path_factory):
    """Class 4 is not taught."""
    folder = tmp_path_factory.mktemp("limits")
    cube = write_geotiff(folder / "cube.tif", FIELDS.cube, **UTM)
    names = "class names = {none, =roof, <b>soil, grass}"
    train = write_envi(folder / "train", FIELDS.train % 4, extra=names)
    test = write_envi(folder / "test", FIELDS.test, extra=names.replace("}", ", road}"))
    (folder / "plain.toml").write_text('classifier = "kernel_ridge"')
    words = "--labels", train, "--test-labels", test
    return lambda *more: run("classify", cube, *words, "--recipe", folder / "plain.toml", *more)


@pytest.fixture(scope="module")
def results(classify, tmp_path_factory):
    classify("-o", output := tmp_path_factory.mktemp("results"))
    return output


def test_unknown_maps_the_novel_pixels_and_is_scored_as_a_class(classify, results, tmp_path):
    said = classify("--unknown", "--envi", "--polygons", "-o", tmp_path).stdout
    novel, report = read_band(results / "novelty.tif") > 1, report_of(tmp_path)
    mapped = read_band(tmp_path / "map.tif")
    assert_array_equal(mapped, np.where(novel, 254, read_band(results / "map.tif")))
    assert report["novelty"] == {"pixels": novel.sum(), "share": novel.mean(), "unknown_id": 254}
    assert (report["classes"][-1]["name"], report["classes"][-1]["pixels"]) == (
        "unknown",
        novel.sum(),
    )
    right = mapped == np.where(FIELDS.truth == 4, 254, FIELDS.truth)
    assert_allclose(report["test"]["oa"], right[FIELDS.test > 0].mean())
    assert report["test"]["oa"] > 0.9 > 0.76 > report_of(results)["test"]["oa"]
    assert "unknown" in {*geopandas.read_file(tmp_path / "map.gpkg")["class"]}
    assert all(line in said for line in report["verdict"])


def test_the_page_leads_with_the_estimate_and_marks_the_suggestions(results, open_page):
    page, report = open_page(results / "report.html"), report_of(results)
    aa, (low, high) = report["estimate"]["aa"], report["estimate"]["intervals"]["aa"]
    lead = f"about {100 * aa:.0f} %, and lies between {100 * low:.0f} and "
    lead += f"{100 * high:.0f} % nine times in ten."
    assert lead in page.locator("#verdict").inner_text()
    reasons = [row["words"] for row in report["suggestions"]]
    assert page.locator(".marker title").all_text_contents() == reasons[::-1]
    assert page.locator("#suggestions td.text").all_text_contents() == reasons
    novelty = read_band(results / "novelty.tif")
    for row in report["suggestions"]:
        assert (row["reason"] == "unlike") == (novelty[row["row"], row["col"]] > 1)


def test_the_files_of_suggestions_hold_what_python_gives(results):
    expected = hsijax.suggest(hsijax.load(results / "model"), FIELDS.cube, 20)
    for table in (
        pandas.read_csv(results / "suggestions.csv"),
        geopandas.read_file(results / "suggestions.gpkg"),
    ):
        assert_array_equal(table[["row", "col"]], expected)


def test_answers_teach_a_new_class_and_outlive_the_results_they_came_from(
    classify, results, tmp_path
):
    output = shutil.copytree(results, tmp_path / "out")
    table = pandas.read_csv(output / "suggestions.csv")
    words = np.array(["", "1", "<B>Soil", "3", "road"])[FIELDS.truth[table["row"], table["col"]]]
    table.assign(**{"class": [*words[:-1], ""]}).to_csv(output / "suggestions.csv", index=False)
    filled = (output / "suggestions.csv").read_bytes()
    said = classify("--more-labels", output / "suggestions.csv", "-o", output, "--overwrite").stderr
    report = report_of(output)
    assert [own["name"] for own in report["classes"]] == ["=roof", "<b>soil", "grass", "road"]
    assert report["labels"]["given"] == 45 + 19 and report["test"]["oa"] > 0.95
    assert (output / "answers.csv").read_bytes() == filled and "answers.csv" in said


def test_answers_may_list_several_classes(tmp_path):
    (path := tmp_path / "answers.csv").write_text("row,col,class\n0,0,2;road\n0,1,class 1\n")
    first = suited(hsijax.Labels.from_array([[1, 0, 2]]), True, "")
    joined = with_answers(first, path, hsijax.Scene.from_array(np.ones((1, 3, 2))))
    assert joined.to_array().tolist() == [[[0, 1, 1], [1, 0, 0], [0, 1, 0]]]


@pytest.mark.parametrize("crs", ["EPSG:4326", "+proj=laea +lat_0=51 +lon_0=9.5 +ellps=GRS80", None])
def test_gdal_reads_the_crs_and_the_text_of_written_points(crs, tmp_path):
    crs = crs and rasterio.CRS.from_user_input(crs)
    columns = {"row": [1], "col": [2], "class": ["森's"], "margin": [0.25]}
    write_points(tmp_path / "a ?#.gpkg", columns, Georeference(Affine(2, 0, 10, 0, -2, 50), crs))
    layer = geopandas.read_file((tmp_path / "a ?#.gpkg").rename(tmp_path / "a.gpkg"))
    assert layer[[*columns]].to_dict("list") == columns and layer.geometry[0].coords[0] == (15, 47)
    assert not crs or rasterio.CRS.from_user_input(layer.crs) == crs


@pytest.mark.parametrize("name", ["suggestions", 'my "own" points'])
def test_points_that_geopandas_saves_again_stay_one_layer(name, tmp_path):
    path, place = tmp_path / f"{name}.gpkg", Georeference(Affine(2, 0, 10, 0, -2, 50), DEGREES)
    write_points(path, {"row": [1], "col": [2], "class": [""]}, place)
    geopandas.read_file(path).assign(**{"class": "road"}).to_file(path)
    assert geopandas.list_layers(path).name.tolist() == [name]


def test_answers_without_their_field_get_a_remedy_that_applies(tmp_path):
    (path := tmp_path / "answers.csv").write_text("row,col,cover,note\n0,1,road,wet\n")
    first, scene = hsijax.Labels.from_array([[1, 0, 2]]), np.ones((1, 3, 2))
    with pytest.raises(hsijax.InputError, match=r"no field 'class'\. Save the answers alone"):
        with_answers(first, path, hsijax.Scene.from_array(scene))


def test_on_other_scenes_the_novel_share_comes_first(results, tmp_path):
    cubes = [tmp_path / "a.npy", tmp_path / "b.npy"]
    np.save(cubes[0], FIELDS.cube[::-1]), np.save(cubes[1], FIELDS.cube[:10, :15])
    run("predict", results / "model", cubes[0], "-o", tmp_path / "one")
    run(
        "predict", results / "model", *cubes, "--unknown", "--align", "none", "-o", tmp_path / "two"
    )
    for name, pattern in (("one", "novelty.tif"), ("two", "*/novelty.tif")):
        values = np.concatenate([read_band(p).ravel() for p in (tmp_path / name).glob(pattern)])
        assert report_of(tmp_path / name)["verdict"][0].startswith(
            f"{100 * np.mean(values > 1):.1f} %"
        )
    assert ",254,unknown," in (tmp_path / "two/areas.csv").read_text()
    assert not [*tmp_path.rglob("suggestions.gpkg")]


def test_a_released_model_maps_and_suggests_and_says_that_novelty_needs_a_new_fit(tmp_path):
    np.save(tmp_path / "cube.npy", np.load(STORED / "expected.npz")["cube"])
    words = "predict", STORED / "model-1/auto", tmp_path / "cube.npy", "-o", tmp_path / "out"
    assert "needs a new fit" in run(*words, "--unknown", status=2).stderr
    assert "needs a new fit" in run(*words).stderr
    report = report_of(tmp_path / "out")
    assert report["novelty"] is None and len(report["suggestions"]) == 20
