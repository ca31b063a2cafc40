"""The user's table names, colours and merges classes, in every file of a run."""

import json

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

from hsijax import InputError, read_labels
from tests.cli.plain import CLEAN, PLAIN
from tests.support import read_band, run, write_envi, write_geotiff

NAMES = {1: "oak", 10: "pine", 11: "pond", 300: "road"}
WOODS = np.where(CLEAN.truth == 10, 1, CLEAN.truth)


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in CLEAN._fields:
        write_geotiff(f"{name}.tif", getattr(CLEAN, name))
    lines = [f"{r},{c},{NAMES[CLEAN.train[r, c]]}" for r, c in np.argwhere(CLEAN.train)]
    (tmp_path / "named.csv").write_text("\n".join(["row,col,class", *lines]))

    def table(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines))
        return "table.csv"

    return table


def counts_by_name(labels):
    return {labels.name_of(k): n for k, n in labels.counts.items()}


@pytest.mark.parametrize(
    "lines",
    [
        ["label,name", "Oak,forest", "pine,forest"],
        ["name;label", "forest;oak", "Forest;pine"],
        ["from,to", "oak,forest", "pine,forest", "pond,"],
        ["name,class", "oak,forest", "pine,forest"],
        ["id,name,merge", "1,oak,forest", "10,pine,forest", "11,pond,"],
    ],
)
def test_classes_with_names_are_merged_under_a_new_one(desk, lines):
    labels = read_labels("named.csv", CLEAN.cube, classes=desk(*lines))
    assert counts_by_name(labels) == {"forest": 20, "pond": 10, "road": 10}
    assert len({*labels.to_array()[np.isin(CLEAN.train, (1, 10))]}) == 1


@pytest.mark.parametrize(
    "lines",
    [["id,name", "1,forest", "10,forest"], ["from,to", "10,1"], ["label,name", "10,a", "1,a"]],
)
def test_ids_are_merged_and_the_others_keep_theirs(desk, lines):
    assert_array_equal(read_labels("truth.tif", classes=desk(*lines)).to_array(), WOODS)


def test_a_named_mask_is_renamed_by_its_ids_unless_the_table_numbers_otherwise(desk, tmp_path):
    ids = np.array([[1, 2, 3]], "u1")
    mask = write_envi(tmp_path / "mask", ids, extra="class names = {none, oak, pine, pond}")
    assert read_labels(mask, classes={1: "oak", 2: "fir"}).names == {1: "oak", 2: "fir", 3: "pond"}
    other = read_labels(mask, classes={7: "oak", 2: "sand"})
    assert sorted(other.names.values()) == ["oak", "pine", "pond"] and other.ids[0] == 7


def test_the_map_has_the_tables_ids_names_and_colours_and_is_scored_on_merged_truth(desk, tmp_path):
    table = desk(
        "label,name,id,colour",
        *("oak,forest,1,#006400", "pine,forest,,", "10,forest,,"),
        *("pond,water,11,#0000FF", ",road,300,"),
    )
    words = "--labels", "named.csv", "--test-labels", "truth.tif", "--classes", table
    run("classify", "cube.tif", *words, *PLAIN, "-o", "out")
    with rasterio.open("out/map.tif") as file:
        assert [file.colormap(1)[k][:3] for k in (1, 11)] == [(0, 100, 0), (0, 0, 255)]
    right = np.mean((read_band("out/map.tif") == WOODS)[CLEAN.test > 0])
    test = json.loads((tmp_path / "out/report.json").read_text())["test"]
    assert right > 0.95 and test["oa"] == pytest.approx(right)
    assert test["names"] == ["forest", "water", "road"]


def test_evaluate_merges_the_maps_classes_too(desk):
    write_geotiff("map.tif", np.where(CLEAN.truth == 1, 10, CLEAN.truth))
    table = desk("id,name", "1,forest", "10,forest")
    found = run("evaluate", "map.tif", "--truth", "truth.tif", "--classes", table, "--json")
    assert json.loads(found.stdout)["oa"] == 1


@pytest.mark.parametrize("cubes", [1, 2])
@pytest.mark.parametrize(
    ("labels", "lines", "said"),
    [
        ("named.csv", ["label,name", "oak,forest", "pien,forest"], "'pien'"),
        ("named.csv", ["name,colour", "oak,#006400", "elm,#008000"], "'elm'"),
        ("train.tif", ["id,name", "1,a", "10,b", "11,c", "300,d", "99,e"], "99 ('e')"),
        ("train.tif", ["id,name", "1,a", "1,b"], "two names"),
    ],
)
def test_a_table_that_names_an_unknown_class_is_refused_before_any_work(
    desk, tmp_path, cubes, labels, lines, said
):
    write_geotiff("other.tif", CLEAN.cube)
    words = *["cube.tif", "other.tif"][:cubes], *["--labels", labels] * cubes
    assert said in run("classify", *words, "--classes", desk(*lines), "-o", "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_python_refuses_a_slip_and_allows_rows_for_other_files(desk):
    with pytest.raises(InputError, match="Did you mean 'pine'"):
        read_labels("named.csv", CLEAN.cube, classes={"pien": "forest"})
    assert read_labels("train.tif", classes=NAMES | {0: "background", 99: "elm"}).names == NAMES


@pytest.mark.parametrize("header", ["from,to", "id,new_id"])
def test_a_table_of_numbers_recodes_only_a_map_that_was_not_made_with_it(desk, header):
    table = desk(header, "1,1", "10,1", "11,10", "300,11")
    words, found = ("cube.tif", "--labels", "train.tif", *PLAIN), []
    run("classify", *words, "-o", "raw")
    run("classify", *words, "--classes", table, "-o", "made")
    assert np.unique(read_band("made/map.tif")).tolist() == [1, 10, 11]
    for class_map in "raw/map.tif", "made/map.tif", "truth.tif":
        scored = run("evaluate", class_map, "--truth", "truth.tif", "--classes", table, "--json")
        found.append(json.loads(scored.stdout)["oa"])
    assert min(found) > 0.95
    words = "cube.tif", "--test-labels", "truth.tif", "--classes", table, "-o"
    assert "are fixed" in run("predict", "raw", *words, "a", status=2).stderr
    run("predict", "made", *words, "b")


def test_an_id_that_another_class_has_is_refused(desk):
    with pytest.raises(InputError, match="has a class 1 of its own"):
        read_labels("train.tif", classes=desk("label,name,id", "10,forest,1", "11,forest,NA"))


def test_colours_are_read_as_people_write_them_or_refused(desk):
    lines = "id,colour", "1,gold", "10,FF0000", '11,"0, 0, 255"', "300,#0f0"
    colours = read_labels("train.tif", classes=desk(*lines)).colours
    assert colours == {1: (255, 215, 0), 10: (255, 0, 0), 11: (0, 0, 255), 300: (0, 255, 0)}
    with pytest.raises(InputError, match="greenish"):
        read_labels("train.tif", classes=desk("id,colour", "1,greenish"))
