"""The scripts for the published tables stay in step with the library."""

import argparse
import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import ttest_rel

import hsijax
from experiments import results, scenes, tables
from hsijax.datasets import scenes as catalogue_scenes
from hsijax.metrics.controls import by_position

ROOT = Path(__file__).parents[1]
# The others start work as they are imported. mypy checks those.
SCRIPTS = sorted(p.stem for p in (ROOT / "experiments").glob("*.py") if "__main__" in p.read_text())


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_imports_and_says_what_it_does(name):
    assert importlib.import_module(f"experiments.{name}").__doc__


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_a_table_on_a_given_split_keeps_the_scores_of_its_sweep(
    fields, tmp_path, monkeypatch, capsys
):
    data = hsijax.Scene.from_array(fields.cube), [hsijax.Labels.from_array(fields.truth)]
    monkeypatch.setattr(catalogue_scenes, "_from_tensorly", lambda: data)
    monkeypatch.delenv("HSIJAX_TEST_DATA", raising=False)
    options = argparse.Namespace(scene="indian-pines", trials=1, test_mask=None)
    assert tables.given_split(options) is None and "--train-mask" in capsys.readouterr().out
    options.test_mask = tmp_path / "test.npy"
    np.save(options.test_mask, fields.test)
    design = {"recipes": {"classifier": "kernel_ridge"}, "train_mask": tables.given_split(options)}
    assert np.array_equal(design["train_mask"].to_array(), fields.train)
    rows = tables.trials(options, "Given", {"indian-pines": {"custom": 12.3}}, **design)
    monkeypatch.setattr(results, "FOLDER", tmp_path)
    results.write(tmp_path / "given.csv", rows)
    lines = results.table(results.read("given")).splitlines()
    assert lines[2] == f"| custom | {100 * rows[0]['oa']:.1f} | 12.3 |"


def test_dases_file_marks_the_training_pixels(data):
    _, truth = hsijax.datasets.indian_pines()
    train = tables.given_split(argparse.Namespace(scene="indian-pines", test_mask=None))
    test = truth.without(train)
    assert (len(train), len(test)) == (5538, 4711)
    copied = by_position(hsijax.load_recipe("auto").task, train, test)
    assert np.mean(copied == test.ids) == pytest.approx(0.752, abs=0.001)


def test_a_paired_table_gives_scipys_test():
    a, b = [0.8, 0.7, 0.9, 0.6], [0.85, 0.71, 0.93, 0.66]
    rows = [
        {"case": "x", "method": method, "seed": seed, "oa": oa}
        for method, scores in (("a", a), ("b", b))
        for seed, oa in enumerate(scores)
    ]
    line = f"| b | 78.8 ± {100 * np.std(b, ddof=1):.1f} | +3.8 | {ttest_rel(a, b).pvalue:.2g} |"
    assert results.paired(rows[:4] + rows[:3:-1]).splitlines()[3] == line


def test_points_of_the_suite_never_test_a_group_that_trained(fields):
    truth, groups = hsijax.Labels.from_array(fields.truth), np.indices((40, 30))[0] // 5
    groups = groups + 10 * fields.truth
    design = scenes.Points(per_class=(3,), groups=groups)
    train, _, test = design.draw(truth, design.levels[0], 0)
    assert set(train.counts.values()) == {3} and len(test.classes) == 4
    assert not {*groups[train.rows, train.cols]} & {*groups[test.rows, test.cols]}
