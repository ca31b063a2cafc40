"""The scripts for the published tables stay in step with the library."""

import argparse
import importlib
from pathlib import Path

import numpy as np
import pytest

import hsijax
from experiments import tables
from hsijax.datasets import loading

ROOT = Path(__file__).parents[1]
# The others start work as they are imported. mypy checks those.
SCRIPTS = sorted(p.stem for p in (ROOT / "experiments").glob("*.py") if "__main__" in p.read_text())


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_imports_and_says_what_it_does(name):
    assert importlib.import_module(f"experiments.{name}").__doc__


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_a_table_on_a_given_split_prints_the_scores_of_its_sweep(
    fields, tmp_path, monkeypatch, capsys
):
    data = hsijax.Scene.from_array(fields.cube), [hsijax.Labels.from_array(fields.truth)]
    monkeypatch.setattr(loading, "_from_tensorly", lambda: data)
    monkeypatch.delenv("HSIJAX_TEST_DATA", raising=False)
    options = argparse.Namespace(scene="indian-pines", trials=1, test_mask=None)
    assert tables.given_split(options) is None and "--test-mask" in capsys.readouterr().out
    options.test_mask = tmp_path / "test.npy"
    np.save(options.test_mask, fields.test)
    design = {"recipes": {"classifier": "kernel_ridge"}, "train_mask": tables.given_split(options)}
    result = tables.print_scores("A table", options, {"indian-pines": {"custom": 12.3}}, **design)
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "| custom |" in line)
    assert f"| {100 * result['given'].rows[0]['oa']:.1f}" in line and line.endswith("| 12.3 |")
