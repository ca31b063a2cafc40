"""What runs the GPU's checks and timings. CI also runs every part, by ``make gpu-tiny``."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import hsijax
from experiments.gpu import cases, scenes, schedule
from experiments.gpu.figures import READY, Figure
from hsijax.pipeline import recipe_names

HEADER = {"tiny": True, "on_gpu": False}


def scripted(case, tiny):
    """In a worker, in place of the real cases."""

    def run(case, tiny):
        yield Figure("gap", {"wrong": 2.0, "nan": float("nan")}.get(case, 0.5), most=1)
        if case == "raises" or cases._begun.keys() & {"raises"}:  # as CUDA's errors persist
            raise ValueError("no luck")
        if case == "crashes":
            os._exit(7)
        if case == "hangs":
            time.sleep(600)
        if case == "timed":
            yield READY
            yield Figure("speed", 1.0, floor=3, goal=20)

    cases._run = run
    return cases.advance(case, tiny)


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "advance", scripted)
    monkeypatch.setattr(scripted, "__module__", "tests.accelerators.test_make_gpu")
    monkeypatch.setitem(sys.modules, scripted.__module__, sys.modules[__name__])
    return tmp_path / "gpu.json"


@pytest.mark.slow
def test_no_failure_stops_the_rest_and_each_is_written_down(output):
    checks = ["wrong", "nan", "crashes", "raises", "right"]
    with schedule.Run(output, HEADER, [*checks, "timed"], None) as run:
        run.check(checks, {}, workers=1)
        assert json.loads(output.read_text())["cases"]["timed"]["status"] == "not run"
        run.time(["timed"], {})
    found = json.loads(output.read_text())["cases"]
    assert [own["status"] for own in found.values()] == ["failed"] * 4 + ["passed"] * 2
    assert "no luck" in found["raises"]["error"] and "status 7" in found["crashes"]["error"]
    assert found["raises"]["figures"] == [{"name": "gap", "value": 0.5, "most": 1}]
    assert [figure["name"] for figure in found["timed"]["figures"]] == ["gap", "speed"]


@pytest.mark.slow
def test_the_time_limit_stops_a_case_and_begins_no_other(output):
    with schedule.Run(output, HEADER, ["hangs", "right"], time.monotonic() + 3) as run:
        run.check(["hangs", "right"], {}, workers=1)
    hung, other = json.loads(output.read_text())["cases"].values()
    assert "time limit" in hung["error"] and other["status"] == "not run"


@pytest.mark.parametrize(
    ("words", "cause"), [([], "JAX finds no GPU"), (["recipes/nothing"], "is no part")]
)
def test_a_missing_gpu_or_an_unknown_part_is_a_message(words, cause, tmp_path):
    command = [sys.executable, "-m", "experiments.gpu", "--output", tmp_path / "gpu.json", *words]
    where = {"cwd": Path(__file__).parents[2], "env": os.environ | {"JAX_PLATFORMS": "cpu"}}
    done = subprocess.run(command, capture_output=True, text=True, **where)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_every_recipe_is_a_case():
    listed = {case.partition("/")[2] for case in cases.cases()} - {""}
    assert listed == set(recipe_names())


def test_its_copy_of_indian_pines_is_the_catalogues():
    pytest.importorskip("tensorly")
    (scene, truth), (expected, labels) = scenes.indian_pines(), hsijax.datasets.indian_pines()
    assert_array_equal(scene.read(), expected.read())
    assert_array_equal(scene.wavelengths, expected.wavelengths)
    assert_array_equal(truth.to_array(), labels.to_array())
