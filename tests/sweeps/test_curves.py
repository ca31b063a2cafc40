import numpy as np
import pytest
from scipy.spatial.distance import cdist

import hsijax
from hsijax.sweeps.curves import ANYWHERE, RANDOM, SUGGESTED
from tests.support import make_fields

FIELDS = make_fields(noise=1.5)
TRUTH = np.where(np.indices((40, 30))[1] % 15 < 10, FIELDS.truth, 0)
DESIGN = {"recipes": [{"classifier": "kernel_ridge"}], "per_class": [3, 4], "suggest": True}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    return hsijax.sweep(FIELDS.cube, TRUTH, trials=2, output=folder, **DESIGN), folder


def test_all_ways_get_as_many_questions_and_only_those_without_truth_are_wasted(swept):
    rows = [row for row in swept[0].rows if "way" in row]
    for row in rows:
        assert len({*row["asked"]}) == 4 * int(row["labels"].split()[0])
        assert row["train"] == np.count_nonzero(TRUTH.flat[row["asked"]])
        assert row["train"] + row["wasted"] == len(row["asked"])
    assert {row["way"] for row in rows if row["wasted"]} == {ANYWHERE}
    assert {row["way"] for row in rows} == {RANDOM, SUGGESTED, ANYWHERE}


def test_a_curves_row_is_what_a_fit_on_its_labels_scores_on_the_shared_test_pixels(swept):
    result, folder = swept
    row = next(r for r in result.rows if r.get("way") == SUGGESTED and r["labels"] == "4 a class")
    train = TRUTH * np.isin(np.arange(TRUTH.size), row["asked"]).reshape(TRUTH.shape)
    test = hsijax.read_labels(next(folder.glob("splits/4*/*0*test*")))
    model = hsijax.fit(FIELDS.cube, train, DESIGN["recipes"][0], seed=row["seed"], estimate=False)
    mapped = hsijax.predict(model, FIELDS.cube).classes[test.rows, test.cols]
    assert row["oa"] == pytest.approx(np.mean(mapped == test.ids), abs=0.003)
    assert not train[test.rows, test.cols].any()


def test_leads_are_paired_and_the_page_plots_both_scores(swept, open_page):
    result, folder = swept
    entry = next(e for e in result.curves if e["way"] == SUGGESTED)
    own = [r for r in result.rows if r["labels"] == entry["labels"] and r["recipe"] == "custom"]
    means = {
        way: np.mean([r["aa"] for r in own if r.get("way") == way]) for way in (SUGGESTED, None)
    }
    assert entry["aa_lead"] == pytest.approx(means[SUGGESTED] - means[None])
    assert hsijax.load_sweep(folder).curves == result.curves
    assert (
        "average accuracy" in open_page(folder / "report.html").locator("body").inner_text().lower()
    )


def test_with_blocks_no_question_is_near_a_test_pixel_and_a_resumed_sweep_is_the_same(tmp_path):
    design = DESIGN | {"split": "blocks", "block_size": 5, "buffer": 1, "per_class": 4}
    hsijax.sweep(FIELDS.cube, TRUTH, trials=1, output=tmp_path, **design)
    resumed = hsijax.sweep(FIELDS.cube, TRUTH, trials=2, output=tmp_path, **design)
    assert resumed.curves == hsijax.sweep(FIELDS.cube, TRUTH, trials=2, **design).curves
    test = hsijax.read_labels(next(tmp_path.glob("splits/*/*0*test*")))
    asked = [
        k for r in resumed.rows if r["trial"] == 0 for k in r.get("asked", ()) if TRUTH.flat[k]
    ]
    places = np.transpose(np.divmod(asked, 30)), np.transpose([test.rows, test.cols])
    assert cdist(*places, "chebyshev").min() > 1
