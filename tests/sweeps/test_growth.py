"""Sweeps that grow, hold several data sets, and give a paper's table."""

import csv
import re
from dataclasses import replace
from unittest import mock

import pytest
from scipy.stats import ttest_rel

import hsijax
from hsijax import InputError
from hsijax.classifiers import RandomForest
from hsijax.sweeps import paper
from tests.chips.folders import pairs
from tests.support import make_fields

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
FIELDS = make_fields(noise=2.0)
SCENE = {"a_&b": (FIELDS.cube, FIELDS.truth)}
BOTH = SCENE | {"chips": hsijax.Chips.of(pairs("train")[:3], (), pairs("test")[:1])}
FIRST = {"data": SCENE, "recipes": ["random-forest"], "per_class": [5], "trials": 2}
FIRST |= {"grid": {"classifier.trees": [1]}}
LAST = {"data": BOTH, "recipes": [{"classifier": "kernel_ridge"}, "random-forest"]}
LAST |= {"per_class": [5, 10], "trials": 3, "grid": {"classifier.trees": [8, 1]}}


def counted(**arguments):
    """The sweep, and how many forests it fitted."""
    with mock.patch.object(RandomForest, "fit", autospec=True, side_effect=RandomForest.fit) as fit:
        return hsijax.sweep(**arguments), fit.call_count


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    return (folder := tmp_path_factory.mktemp("fresh")), *counted(**LAST, output=folder)


def test_a_sweep_that_grew_in_every_way_has_a_fresh_ones_rows_and_fits_nothing_twice(
    fresh, tmp_path
):
    steps = [FIRST, FIRST | {key: LAST[key] for key in ("grid", "recipes")}, LAST]
    results, fits = zip(*(counted(**step, output=tmp_path) for step in steps), strict=True)
    assert results[-1].rows == fresh[1].rows == hsijax.load_sweep(tmp_path).rows
    assert sum(fits) == fresh[2] and min(fits) > 0
    for name in ("trials.csv", "summary.tex"):
        assert (tmp_path / name).read_text() == (fresh[0] / name).read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": SCENE}, "it also has the data set chips"),
        ({"recipes": ["random-forest"]}, "it also has the method custom"),
        ({"per_class": [10]}, "it also has the amount of labels '5 a class'"),
        ({"seed": 1}, "seed was 0, now 1"),
        ({"data": BOTH | {"a_&b": (FIELDS.cube + 1, FIELDS.truth)}}, "cube_checksum"),
    ],
)
def test_a_call_that_would_lose_or_change_rows_is_refused_with_the_reason(fresh, change, message):
    with pytest.raises(InputError, match=message):
        hsijax.sweep(**LAST | change, output=fresh[0])
    assert hsijax.load_sweep(fresh[0]).rows == fresh[1].rows


def test_a_sweep_on_all_labels_of_chips_grows_by_a_share_of_them(tmp_path):
    same = {"data": BOTH["chips"], "recipes": "random-forest", "trials": 1, "output": tmp_path}
    first, _ = counted(**same | {"grid": FIRST["grid"]})
    with pytest.raises(InputError, match="fraction=1"):
        hsijax.sweep(**same, grid=FIRST["grid"], fraction=0.5)
    grown, fits = counted(**same, grid=FIRST["grid"], fraction=[0.5, 1])
    assert grown.rows[2:] == first.rows and grown.rows[0]["train"] == pytest.approx(384, abs=3)
    assert fits == counted(**same | {"output": None}, grid=FIRST["grid"], fraction=0.5)[1]


def test_each_axis_has_a_column_of_numbers(fresh):
    keys = "data", "per_class", "classifier.trees"
    found = [tuple(map(row.get, keys)) for row in fresh[1].rows if row["trial"] == 0]
    assert found == [(d, n, trees) for d in BOTH for n in (5, 10) for trees in (None, 8, 1, None)]
    with (fresh[0] / "trials.csv").open(encoding="utf-8-sig") as file:
        row = list(csv.DictReader(file))[1]
    assert [row[key] for key in keys] == ["a_&b", "5", "8"] and 0 < float(row["miou"]) < 1


def test_the_papers_table_has_the_best_in_bold_and_underlines_ties_by_the_corrected_test(fresh):
    scores = {8: [0.70, 0.72, 0.74], 1: [0.65, 0.66, 0.66], None: [0.2, 0.221, 0.24]}
    rows = [row | {"oa": scores[row["classifier.trees"]][row["trial"]]} for row in fresh[1].rows]
    assert ttest_rel(scores[8], scores[1]).pvalue < 0.05  # so only the correction makes it a tie
    text = paper.latex(paper.paper_table(replace(fresh[1], rows=rows), "oa"))
    lines = [line.removesuffix(r" \\") for line in text.splitlines() if line.endswith(r"\\")]
    assert [re.split(r"(?<!\\)& ", line)[:4] for line in lines[1:5]] == [
        ["Method ", "trees ", "5 a class ", "10 a class "],
        ["custom ", " ", *[r"22.0 $\pm$ 2.0 "] * 2],
        ["random-forest ", "8 ", *[r"\textbf{72.0 $\pm$ 2.0} "] * 2],
        ["random-forest ", "1 ", *[r"\underline{65.7 $\pm$ 0.6} "] * 2],
    ]
    assert lines[0].endswith(r"\multicolumn{2}{c}{a\_\&b} & \multicolumn{2}{c}{chips}")
