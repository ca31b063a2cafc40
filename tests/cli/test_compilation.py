"""The cache of compiled programs may slow a run, but never fail it or change its map."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hsijax.cli.common.compilation import trim
from tests.support import read_band

# The command, which then tells how often it traced a program of its own, and if it met Flax.
WATCHED = """
import sys
from hsijax.cli import main
from hsijax.parallel.programs import Program
compile, count = Program._compile, []
Program._compile = lambda *arguments: count.append(1) or compile(*arguments)
try:
    main()
finally:
    print(len(count), "flax" in sys.modules)
"""
RECIPE = 'classifier = "kernel_ridge"\nsmoother = "none"\n[views]\nbands = ["standardize"]\n'


@pytest.fixture(scope="module")
def start(tmp_path_factory, fields):
    folder = tmp_path_factory.mktemp("inputs")
    np.save(folder / "cube.npy", fields.cube)
    np.save(folder / "labels.npy", fields.train)
    (folder / "own.toml").write_text(RECIPE)

    def classify(cache, output):
        words = [
            "cube.npy",
            "--labels",
            "labels.npy",
            "--recipe",
            "own.toml",
            "--no-estimate",
            "-o",
        ]
        process = subprocess.Popen(
            [sys.executable, "-c", WATCHED, "classify", *words, output],
            cwd=folder,
            env=os.environ | {"HSIJAX_CACHE": str(cache)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

        def finish():
            printed, errors = process.communicate()
            assert process.returncode == 0 and "Warning" not in errors, errors
            count, flax = printed.split()[-2:]
            assert flax == "False"
            return int(count), read_band(output / "confidence.tif")

        return finish

    return classify


@pytest.fixture(scope="module")
def filled(start, tmp_path_factory):
    """A cache that two runs filled at once, and their result."""
    folder = tmp_path_factory.mktemp("runs")
    both = [start(folder / "cache", folder / name) for name in "ab"]
    (count, first), (other, second) = (finish() for finish in both)
    assert count + other > 5
    assert_array_equal(first, second)
    return folder / "cache", first


@pytest.mark.slow
def test_damaged_entries_are_replaced_and_the_next_run_compiles_nothing(start, filled, tmp_path):
    cache = filled[0]
    paths = sorted((cache / "compiled").iterdir())
    assert {path.suffix for path in paths} == {".program", ""}  # ours, and JAX's
    damaged = {}
    for k, path in enumerate(paths):
        content = path.read_bytes()
        damaged[path] = (content[:100], content[:-9] + b"x" * 9, b"")[k % 3]
        path.write_bytes(damaged[path])
    for name, compiles in (("mending", True), ("mended", False)):
        count, confidence = start(cache, tmp_path / name)()
        assert bool(count) == compiles
        assert_array_equal(confidence, filled[1])
    assert not [path for path in paths if path.exists() and path.read_bytes() == damaged[path]]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_changes_nothing(start, filled, tmp_path):
    (tmp_path / "file").touch()  # unlike a folder's permissions, this stops the superuser too
    assert_array_equal(start(tmp_path / "file" / "cache", tmp_path / "out")()[1], filled[1])


def test_the_files_that_were_used_longest_ago_make_room(tmp_path):
    for name, time in {"a": 30, "b": 10, "c": 40, "d": 20}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (time, time))
    trim(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {"a", "c"}


def test_the_cache_folder_does_not_get_xlas_autotuning():
    assert jax.config.values["jax_compilation_cache_dir"]  # conftest.py turned the cache on
    assert jax.config.values["jax_persistent_cache_enable_xla_caches"] == "none"
