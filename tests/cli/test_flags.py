import ast
import re
from pathlib import Path

import numpy as np
import pytest
import typer

import hsijax
from hsijax.cli import app
from hsijax.cli.common.flags import flags_of, with_flags
from tests.support import run

COMMANDS = typer.main.get_command(app).commands.values()
FLAGS = flags_of(typer.main.get_command(app))
REAL_FLAGS = {flag for command in COMMANDS for option in command.params for flag in option.opts}


def test_every_setting_is_shown_as_a_flag_that_some_command_has():
    assert {*re.findall(r"--[\w-]+", " ".join(FLAGS.values()))} <= REAL_FLAGS


@pytest.mark.parametrize(
    ("setting", "shown"),
    [
        ("Raise `memory`, or `per_class`.", "Raise --memory, or --per-class."),
        ("`nodata=np.nan` or `keep_flagged=True`", "--nodata nan or --keep-flagged"),
        ("`estimate=False`", "--no-estimate"),
        ('`crs="EPSG:32633"`', "--labels-crs EPSG:32633"),
        ("`unlabelled=[-1]`", "--unlabelled -1"),
        ("`unlabelled=['#000000']`", "--unlabelled '#000000'"),
        ('`settings={"patch": N}`', "--set patch=N"),
        ('`settings={"input": "mnf"}`', "--set input=mnf"),
        ("`read_labels(variable=...)`", "--labels-variable"),
        ("`read_labels(variable='gt (2)')`", "--labels-variable 'gt (2)'"),
        ("`hsijax.training.join_hosts()`", "--distributed"),
        ("the extra `label`", "the extra `label`"),
        ("the column `class` of `wheat=1`", "the column `class` of `wheat=1`"),
    ],
)
def test_known_settings_become_flags_and_other_text_stays(setting, shown):
    assert with_flags(FLAGS, setting) == shown


def test_a_command_shows_flags_where_python_gets_arguments(tmp_path):
    np.save(cube := tmp_path / "cube.npy", np.random.default_rng(0).random((6, 5, 5)))
    np.savez(masks := tmp_path / "masks.npz", one=np.ones((6, 5)), other=np.ones((6, 5)))
    assert "--axes overrides" in run("info", cube, "--json").stdout
    assert "one with --labels-variable." in run("info", cube, "--labels", masks, status=2).stderr
    assert "`axes` overrides" in hsijax.read_scene(cube).notes[0]
    with pytest.raises(hsijax.InputError, match=r"one with `read_labels\(variable=\.\.\.\)`"):
        hsijax.read_labels(masks)


def test_no_string_outside_the_command_line_holds_a_flag():
    """But for whole commands, which the library prints and which earlier results record."""
    package, commands = (
        Path(hsijax.__file__).parent,
        ("labelling/refit.py", "storage/unrecorded.py"),
    )
    found = []
    for file in package.rglob("*.py"):
        if not (name := file.relative_to(package).as_posix()).startswith(("cli/", *commands)):
            nodes = ast.walk(ast.parse(file.read_bytes()))
            texts = (str(node.value) for node in nodes if isinstance(node, ast.Constant))
            words = re.findall(r"--[\w-]+", re.sub(r"`hsijax [^`]*`", "", "\n".join(texts)))
            found += [(name, word) for word in words if word in REAL_FLAGS]
    assert found == []
