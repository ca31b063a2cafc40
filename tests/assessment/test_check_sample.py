"""`sample` and `evaluate`, with the file filled in as people would."""

import json
import shutil

import geopandas
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from rasterio.transform import rowcol

from tests.cli.plain import PLAIN
from tests.grids import UTM
from tests.support import make_fields, run, write_envi, write_geotiff

TRUTH = make_fields(80, 60, ids=(1, 2, 3, 7)).truth
MAPPED = np.where(np.random.default_rng(0).random(TRUTH.shape) < 0.3, np.roll(TRUTH, 5, 0), TRUTH)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    write_geotiff(folder / "map.tif", MAPPED, **UTM)
    for name in ("check.csv", "check.gpkg"):
        run("sample", folder / "map.tif", "--points", 120, "--seed", 3, "-o", folder / name)
    return folder


def answered(table):
    return table.assign(**{"class": TRUTH[table["row"], table["col"]].astype(str)})


@pytest.fixture
def table(drawn):
    return answered(pandas.read_csv(drawn / "check.csv"))


@pytest.fixture
def evaluate(drawn, tmp_path):
    def scores(table, *more, class_map=drawn / "map.tif", status=0, **saving):
        path = tmp_path / ("filled.gpkg" if "geometry" in table else "filled.csv")
        table.to_file(path) if "geometry" in table else table.to_csv(path, index=False, **saving)
        done = run("evaluate", class_map, "--truth", path, "--json", *more, status=status)
        return json.loads(done.stdout or "{}").get("sample"), " ".join(done.stderr.split())

    return scores


def test_the_figures_are_the_strata_weighted_by_their_areas(table, evaluate):
    found, said = evaluate(table)
    weights = np.bincount(MAPPED.ravel())[table["stratum"]] / MAPPED.size
    weights /= table.groupby("stratum")["row"].transform("size")
    assert_allclose(found["oa"], weights[table["class"] == table["stratum"].astype(str)].sum())
    assert_allclose(found["shares"], weights.groupby(table["class"]).sum())
    assert_allclose(found["hectares"], np.multiply(found["shares"], 0.09 * MAPPED.size))
    assert found["oa_interval"][0] < np.mean(MAPPED == TRUTH) < found["oa_interval"][1]
    assert np.shape(found["share_intervals"]) == (4, 2) and not said


def test_gdal_finds_the_layers_points_on_their_pixels_and_it_scores_alike(drawn, table, evaluate):
    layer = geopandas.read_file(drawn / "check.gpkg")
    assert layer.crs == UTM["crs"] and not layer["class"].any()
    pixels = rowcol(UTM["transform"], layer.geometry.x, layer.geometry.y)
    assert np.array_equal(pixels, table[["row", "col"]].T)
    assert evaluate(answered(layer).to_crs(4326)) == evaluate(table)


def test_a_spreadsheets_sorting_and_saving_change_nothing(table, evaluate):
    shuffled = table.sort_values(["class", "col"])[table.columns[::-1]].assign(remark="é; so")
    saving = {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"}
    assert evaluate(shuffled, **saving) == evaluate(table)


def test_blank_and_deleted_lines_are_counted_and_warned_of(table, evaluate):
    table.loc[:9, "class"] = ""
    found, said = evaluate(table[3:])
    assert (found["answers"], found["left_out"]["blank"]) == (110, 10)
    assert "10 of the 120 points" in said and "biased" in said
    assert "no point to score" in evaluate(table.assign(**{"class": ""}), status=2)[1]


@pytest.mark.parametrize("left", [0, 1])
def test_a_stratum_with_fewer_than_two_answers_is_named_and_widens_the_interval(
    table, evaluate, left
):
    found, said = evaluate(table.drop(table.index[table["stratum"] == 7][left:]))
    assert found["thin_strata"] == [7] and "fewer than two answers: class 7" in said
    assert np.ptp(found["oa_interval"]) > 2 * np.ptp(evaluate(table)[0]["oa_interval"])


def test_points_that_were_picked_by_hand_get_no_intervals(drawn, table, evaluate):
    assert evaluate(table[["row", "col", "class"]])[0] is None
    found, said = evaluate(pandas.concat([table, table[:5].assign(row=0)]))
    assert found["oa"] == evaluate(table)[0]["oa"] and "5 lines" in said
    layer = answered(geopandas.read_file(drawn / "check.gpkg"))
    layer.loc[:1, "geometry"] = layer.geometry[:2].translate(60, 0)
    assert evaluate(layer)[0]["left_out"]["foreign"] == 2


def test_points_that_trained_the_map_are_left_out_and_counted(table, evaluate, tmp_path):
    table[:30][["row", "col", "class"]].to_csv(tmp_path / "train.csv", index=False)
    cube = write_geotiff(tmp_path / "cube.tif", make_fields(80, 60).cube, **UTM)
    words = "--labels", tmp_path / "train.csv", *PLAIN
    run("classify", cube, *words, "-o", tmp_path / "out")
    alone = shutil.copy(tmp_path / "out/map.tif", tmp_path / "out/later.tif")
    for found, said in (evaluate(table, class_map=alone), evaluate(table, "--exclude", words[1])):
        assert (found["left_out"]["trained"], found["answers"]) == (30, 90)
        assert "also trained on" in said


def test_no_point_is_a_training_pixel_and_the_areas_are_still_of_the_whole_map(evaluate, tmp_path):
    cube = write_geotiff(tmp_path / "cube.tif", make_fields(80, 60).cube)
    trained = np.random.default_rng(0).random(TRUTH.shape) < 0.8
    labels = write_geotiff(tmp_path / "train.tif", TRUTH * trained)
    run("classify", cube, "--labels", labels, *PLAIN, "-o", tmp_path / "out")
    class_map = tmp_path / "out/map.tif"
    run("sample", class_map, "--points", 9999, "-o", tmp_path / "all.csv")
    table = answered(pandas.read_csv(tmp_path / "all.csv"))
    assert sorted(table.row * 60 + table.col) == np.flatnonzero(~trained).tolist()
    found, _ = evaluate(table, "--pixel-size", "10m", class_map=class_map)
    assert found["left_out"]["trained"] == 0 and sum(found["hectares"]) == pytest.approx(48)


def test_a_sample_of_another_grid_is_refused_and_answers_are_not_overwritten(
    drawn, table, evaluate, tmp_path
):
    other = write_geotiff(tmp_path / "other.tif", MAPPED[1:], **UTM)
    assert "of 80x60 pixels" in evaluate(table, class_map=other, status=2)[1]
    assert "may hold answers" in run("sample", other, "-o", drawn / "check.csv", status=2).stderr


def test_answers_may_be_names_which_stay_text_in_the_page(tmp_path, evaluate, open_page):
    names = ["none", "<b>roof", "=1+1", "Wiese", "4", "5", "6", "森"]
    named = write_envi(tmp_path / "named", MAPPED, extra=f"class names = {{{', '.join(names)}}}")
    run("sample", named, "-o", tmp_path / "check.csv")
    table = answered(pandas.read_csv(tmp_path / "check.csv"))
    by_id = evaluate(table, class_map=named)[0]
    table.loc[::2, "class"] = [names[int(k)].upper() for k in table["class"][::2]]
    assert evaluate(table, "-o", tmp_path / "page", class_map=named)[0] == by_id
    assert json.loads((tmp_path / "page/evaluation.json").read_text())["sample"] == by_id
    page = open_page(tmp_path / "page/evaluation.html")
    assert f"{100 * by_id['oa']:.1f}" in page.locator(".verdict").inner_text()
    assert "<b>roof" in page.locator("body").inner_text()
