"""A run removes only its own checkpoints, corpus and results."""

import os
import random
import shutil
import time

import pytest
from numpy.testing import assert_allclose

from hsijax.storage.record import RECORD
from tests.pretraining.runs import losses, mica, stores_a_corpus
from tests.processes import finish, launch
from tests.storage.kills import KILLED, statement
from tests.support import run

pytestmark = stores_a_corpus


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.slow
def test_starting_again_keeps_all_that_the_user_put_into_the_runs_folders(cubes, copy, recorded):
    if not recorded:
        (copy / RECORD).unlink()
    last = max((copy / "checkpoints").iterdir())
    best = shutil.copytree(last, last.with_name(f"{last.name}-best"))
    own = [last / "notes.txt", copy / "corpus/notes.txt", copy / "tensorboard/mine.hsijax"]
    for path in own:
        path.write_text("mine")
    run(*mica(cubes, copy), "--seed", 1, "--overwrite")
    assert [path.read_text() for path in own] == ["mine"] * 3
    assert (best / "checkpoint.json").exists()
    own[1].unlink()  # the corpus does not count it as its own
    assert "written again" not in run(*mica(cubes, copy), "--seed", 1, "--corpus-only").stderr


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("name", ["history.csv", "loss.png", "weights.npz"])
def test_an_edited_result_stops_the_run_before_it_clears_anything(cubes, copy, name, recorded):
    (copy / name).write_text("mine")
    if not recorded:
        (copy / RECORD).unlink()
        os.utime(copy / name, (time.time() + 60,) * 2)
    said = run(*mica(cubes, copy), "--seed", 1, "--overwrite", status=2).stderr
    assert f"been edited: {copy / name}" in said
    assert (copy / name).read_text() == "mine" and any((copy / "checkpoints").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("change", random.Random(0).sample(range(90), 2))
def test_a_run_that_is_killed_at_any_write_ends_as_an_unbroken_one(
    cubes, unbroken, tmp_path, change
):
    finish(launch(mica(cubes, tmp_path), first=statement(change, tmp_path)), KILLED)
    run(*mica(cubes, tmp_path))
    assert_allclose(losses(tmp_path), losses(unbroken), 1e-4)
