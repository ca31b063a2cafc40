import csv
import json
import os
import subprocess
import sys
import time
from collections import Counter
from typing import ClassVar
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsijax
from hsijax import HsijaxWarning, InputError
from hsijax.classifiers import SVM
from hsijax.stage import Feature, register
from hsijax.sweeps import tables, variants_of
from tests.pipeline.scenes import LARGE
from tests.support import QUICK, QUICK_FLAGS, make_fields, run, write_envi

NOISY = make_fields(noise=2.0)
FOREST = hsijax.load_recipe("random-forest", {"classifier.trees": 5})


def column(result, recipe, key="oa"):
    return [row.get(key) for row in result.rows if row["recipe"] == recipe]


@pytest.fixture
def arguments(tmp_path):
    np.save(tmp_path / "cube.npy", NOISY.cube)
    names = r"class names = {none, <b>x</b>, a|b, 5% & $_\x, =1+1}"
    truth = write_envi(tmp_path / "truth", make_fields(ids=(1, 2, 3, 4)).truth, extra=names)
    return [
        "sweep",
        tmp_path / "cube.npy",
        "--labels",
        truth,
        "--per-class",
        "10",
        "-o",
        tmp_path / "out",
    ]


def test_each_trial_of_each_recipe_equals_that_trial_run_alone(tmp_path):
    recipes = {"auto": "auto", "custom": QUICK, "random-forest": FOREST}
    result = hsijax.sweep(
        NOISY.cube,
        NOISY.truth,
        list(recipes.values()),
        per_class=10,
        trials=3,
        seed=4,
        output=tmp_path,
    )
    assert len(set(column(result, "auto"))) > 1
    for row in result.rows[-4:-1]:
        train, test = (
            hsijax.read_labels(tmp_path / f"splits/10-a-class/0002-{role}.npz")
            for role in ("train", "test")
        )
        model = hsijax.fit(
            NOISY.cube, train, recipes[row["recipe"]], seed=row["seed"], estimate=False
        )
        classes = hsijax.predict(model, NOISY.cube).classes
        assert row["oa"] == pytest.approx(
            np.mean(classes[test.rows, test.cols] == test.ids), abs=1e-3
        )
    assert hsijax.load_sweep(tmp_path).summary == result.summary


@pytest.mark.slow
def test_vmap_on_four_devices_gives_the_trials_of_one_device(arguments, tmp_path):
    flags = [*QUICK_FLAGS, "--recipe", "auto", "--trials", "7"]
    run(*arguments, *flags)
    command = [
        sys.executable,
        "-m",
        "hsijax",
        *arguments[:-1],
        tmp_path / "four",
        *flags,
        "--batch",
        "2",
    ]
    subprocess.run(
        command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, check=True, capture_output=True
    )
    one, four = (hsijax.load_sweep(tmp_path / name) for name in ("out", "four"))
    for recipe in ("ss-mlp-crf", "auto"):
        assert_allclose(column(four, recipe), column(one, recipe), atol=3e-3)


fitted = mock.Mock()


@register("counted_view")
class CountedView(Feature):
    host = True

    def fit(self, key, image, tile):
        fitted("view")
        return {}

    def apply(self, state, image, tile):
        return image


@register("counted_svm")
class CountedSVM(SVM):
    search: ClassVar = {}

    def fit(self, key, tile, examples):
        fitted("classifier")
        return super().fit(key, tile, examples)


def test_label_free_work_is_done_once_and_recipes_share_their_common_fits():
    plain = {"views": {"x": ["counted_view"]}, "classifier": "counted_svm"}
    smoothed = hsijax.load_recipe(plain | {"smoother": {"kind": "crf", "weight": 5, "sigma": 1}})
    recipes = [plain, hsijax.Recipe("smoothed", smoothed.tree)]
    hsijax.sweep(NOISY.cube, NOISY.truth, recipes, per_class=10, trials=8)
    assert Counter(call.args[0] for call in fitted.call_args_list) == {
        "view": 1,
        "classifier": 8 * 6,
    }  # five folds and the model


@pytest.mark.slow
def test_a_grid_of_rates_shares_a_batch_and_its_diverged_trials_are_counted():
    grid = ["classifier.learning_rate=0.01,1e30"]
    with pytest.warns(HsijaxWarning, match="2 fits diverged"):
        result = hsijax.sweep(
            NOISY.cube, NOISY.truth, QUICK, per_class=10, trials=2, grid=grid, batch=4
        )
    alone = hsijax.sweep(NOISY.cube, NOISY.truth, QUICK, per_class=10, trials=2)
    assert column(result, "custom", "status") == ["ok", "diverged"] * 2
    assert_allclose(column(result, "custom")[::2], column(alone, "custom"), atol=3e-3)
    assert [row[-1] for row in tables.scores(result).rows] == ["0 of 2", "2 of 2", "0 of 2"]


def test_a_key_changes_the_recipes_that_have_it_and_a_misspelt_one_is_refused():
    variants = variants_of(["svm", "mlp"], grid=["classifier.hidden=[8],[8,4]"])
    assert [variant.setting for variant in variants] == [
        "",
        "classifier.hidden=[8]",
        "classifier.hidden=[8, 4]",
    ]
    with pytest.raises(InputError, match="Did you mean"):
        variants_of(["svm", "mlp"], grid=["classifier.hiden=1,2"])
    with pytest.raises(InputError, match="Did you mean 'linear'"):
        variants_of(["svm", "svm-crf"], grid=["classifier.kernel=rbf,linar"])


def test_the_share_within_reach_is_counted_from_the_recipes_halo():
    pooled = {
        "views": {"a": [{"kind": "mean_pool", "size": 5}]},
        "classifier": FOREST.tree["classifier"],
    }
    result = hsijax.sweep(NOISY.cube, NOISY.truth, pooled, train_mask=NOISY.train, trials=1)
    near = sum(
        np.roll(np.pad(NOISY.train, 2), (r, c), (0, 1)) for r in range(-2, 3) for c in range(-2, 3)
    )[2:-2, 2:-2]
    assert result.rows[0]["within_reach"] == pytest.approx(np.mean(near[NOISY.train == 0] > 0))
    apart = hsijax.sweep(
        NOISY.cube,
        NOISY.truth,
        pooled,
        per_class=10,
        split="blocks",
        block_size=8,
        buffer=2,
        trials=1,
    )
    assert apart.rows[0]["within_reach"] == 0


def test_a_split_that_empties_a_class_says_which():
    mask = np.where(NOISY.truth == 11, 0, NOISY.train)
    with pytest.warns(HsijaxWarning, match="no training pixel for class 11"):
        result = hsijax.sweep(NOISY.cube, NOISY.truth, FOREST, train_mask=mask, trials=1)
    assert result.rows[0]["recall"][2] == 0
    with (
        pytest.raises(InputError, match="class 10, class 11, class 300 without"),
        pytest.warns(HsijaxWarning),
    ):
        hsijax.sweep(NOISY.cube, NOISY.truth, FOREST, train_mask=NOISY.train == 1, trials=1)


def test_a_large_scene_is_swept_on_the_surroundings_of_its_labels():
    truth = np.pad(LARGE.truth[:40, :30], ((0, 480), (0, 480)))
    assert hsijax.sweep(LARGE.cube, truth, FOREST, trials=1).rows[0]["oa"] > 0.6


@pytest.mark.slow
def test_the_command_writes_tables_in_which_names_stay_text(arguments, tmp_path, open_page):
    printed = run(
        *arguments, "--per-class", 4, "--recipe", "auto", *QUICK_FLAGS, "--trials", 3
    ).stdout
    assert all(words in printed for words in ("position-only", "p, Holm", "ANOVA", "Training"))
    out = tmp_path / "out"
    rows = list(csv.DictReader((out / "trials.csv").read_text().splitlines()))
    assert len(rows) == 3 * 2 * 3
    scores = [
        100 * float(r["oa"]) for r in rows if (r["recipe"], r["labels"]) == ("auto", "4 a class")
    ]
    assert (
        f"| auto | 4 a class | {np.mean(scores):.1f} ± {np.std(scores, ddof=1):.1f} |"
        in (out / "summary.md").read_text()
    )
    assert all(
        text in (out / "summary.md").read_text() for text in (r"| a\|b |", "| &lt;b>x&lt;/b> |")
    )
    assert r"5\% \& \$\_\textbackslash{}x &" in (out / "summary.tex").read_text()
    page = open_page(out / "report.html")
    assert (page.locator("#spread circle").count(), page.locator("#curves circle").count()) == (
        18,
        6,
    )
    assert page.locator("td", has_text="<b>x</b>").count() == 6


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_result_and_refuses_other_settings(arguments, tmp_path):
    flags, out = [*QUICK_FLAGS, "--trials", "40"], tmp_path / "out"
    process = subprocess.Popen(
        [sys.executable, "-m", "hsijax", *arguments, *flags], stderr=subprocess.DEVNULL
    )
    while not list(out.glob("unfinished/trial-*.json")):
        assert process.poll() is None
        time.sleep(0.005)
    process.kill()
    process.wait()
    assert not (out / "trials.csv").exists()
    assert "seed was 0, now 1" in run(*arguments, *flags, "--seed", 1, status=2).stderr
    assert (
        "classifier.epochs was 40, now 9"
        in run(*arguments, *flags, "--set", "classifier.epochs=9", status=2).stderr
    )
    assert "resumed with" in run(*arguments, *flags).stderr
    run(*arguments[:-1], tmp_path / "unbroken", *flags)
    assert (out / "trials.csv").read_text() == (tmp_path / "unbroken" / "trials.csv").read_text()
    assert not (out / "unfinished").exists()
    assert "resumed with 40 of 41" in run(*arguments, *QUICK_FLAGS, "--trials", 41).stderr
    assert "trials was 41" in run(*arguments, *flags, status=2).stderr
    assert json.loads((out / "sweep.json").read_text())["trials"] == 41
