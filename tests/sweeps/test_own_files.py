"""A sweep removes only its own trials and tables."""

import random

import numpy as np
import pytest

import hsijax
from hsijax import InputError
from hsijax.sweeps import journal
from tests.processes import finish, launch
from tests.storage.kills import KILLED, statement
from tests.support import run


def sweep(fields, folder, trials=2, **more):
    recipe = {"classifier": "kernel_ridge"}
    return hsijax.sweep(
        fields.cube, fields.truth, recipe, per_class=5, trials=trials, output=folder, **more
    )


def test_files_that_the_user_adds_outlive_the_sweep_and_its_overwrite(
    fields, tmp_path, monkeypatch
):
    def write(*arguments):
        own[0].write_text("mine")
        original(*arguments)

    own = [tmp_path / "unfinished/draft.tex", tmp_path / "splits/notes.txt"]
    original = journal.write_sweep
    monkeypatch.setattr(journal, "write_sweep", write)
    sweep(fields, tmp_path)
    own[1].write_text("mine")
    assert [*own[0].parent.iterdir()] == own[:1]
    sweep(fields, tmp_path, trials=1, overwrite=True)
    assert all(path.exists() for path in own)
    assert not list(tmp_path.glob("splits/*/0001-*"))


def test_a_table_that_was_edited_is_not_replaced_by_more_trials(fields, tmp_path):
    sweep(fields, tmp_path)
    (tmp_path / "summary.tex").write_text("ready for the paper")
    with pytest.raises(InputError, match=r"been edited: .*summary\.tex"):
        sweep(fields, tmp_path, trials=3)


def test_a_key_cannot_be_both_set_and_varied(fields):
    with pytest.raises(InputError, match="set twice"):
        sweep(fields, None, settings=["classifier.ridge=1"], grid=["classifier.ridge=2,3"])


@pytest.mark.slow
@pytest.mark.parametrize("change", random.Random(1).sample(range(60), 3))
def test_a_sweep_that_is_killed_at_any_write_ends_as_an_unbroken_one(fields, tmp_path, change):
    for name in ("cube", "truth"):
        np.save(tmp_path / name, getattr(fields, name))
    words = "sweep", tmp_path / "cube.npy", "--labels", tmp_path / "truth.npy", "--trials", 2
    words += "--recipe", "svm", "-o"
    finish(launch([*words, tmp_path / "a"], first=statement(change, tmp_path / "a")), KILLED)
    for name in "ab":
        run(*words, tmp_path / name)
    assert len({(tmp_path / name / "summary.md").read_text() for name in "ab"}) == 1
    assert not (tmp_path / "a/unfinished").exists()
