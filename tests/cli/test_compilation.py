"""The cache of compiled programs may slow a run, but never fail it or change its map."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.cli.common.compilation import trim
from hsijax.parallel.programs import are_known
from tests.support import read_band

# The command, which then tells if it met Flax or optax, and which of XLA's caches it asked for.
WATCHED = """
import sys
from hsijax.cli import main
try:
    main()
finally:
    import jax
    networks = "flax" in sys.modules or "optax" in sys.modules
    print(networks, jax.config.values["jax_persistent_cache_enable_xla_caches"])
"""
RECIPE = 'classifier = "kernel_ridge"\nsmoother = "none"\n[views]\nbands = ["standardize"]\n'


@pytest.fixture(scope="module")
def start(tmp_path_factory, fields):
    folder = tmp_path_factory.mktemp("inputs")
    np.save(folder / "cube.npy", fields.cube)
    np.save(folder / "labels.npy", fields.train)
    (folder / "own.toml").write_text(RECIPE)

    def classify(cache, output):
        words = ["cube.npy", "--labels", "labels.npy", "--recipe", "own.toml", "--no-estimate"]
        plain = {k: v for k, v in os.environ.items() if not (k.startswith("JAX_") and "CACHE" in k)}
        process = subprocess.Popen(
            [sys.executable, "-c", WATCHED, "classify", *words, "-o", output],
            cwd=folder,
            env=plain | {"HSIJAX_CACHE": str(cache)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

        def finish():
            printed, errors = process.communicate()
            assert process.returncode == 0 and "Warning" not in errors, errors
            networks, xla_caches = printed.split()[-2:]
            assert networks == "False" and (xla_caches == "none" or not cache.is_dir())
            return read_band(output / "confidence.tif")

        return finish

    return classify


@pytest.mark.slow
def test_a_busy_damaged_or_unwritable_cache_changes_no_map(start, tmp_path):
    both = [start(tmp_path / "cache", tmp_path / name) for name in "ab"]
    first, second = (finish() for finish in both)
    assert_array_equal(first, second)

    folder, damaged = tmp_path / "cache" / "compiled", {}
    for k, path in enumerate(sorted(folder.iterdir())):
        content = path.read_bytes()
        damaged[path] = (content[:100], content[:-9] + b"x" * 9, b"")[k % 3]
        path.write_bytes(damaged[path])
    assert_array_equal(start(tmp_path / "cache", tmp_path / "mended")(), first)
    # The run wrote sound entries under the same keys, so the next one compiles nothing.
    mended = {path: path.read_bytes() for path in folder.iterdir()}
    assert len(mended) > 5 and all(mended[path] != damaged[path] for path in mended)

    (tmp_path / "file").touch()  # unlike a folder's permissions, this stops the superuser too
    assert_array_equal(start(tmp_path / "file" / "cache", tmp_path / "unwritten")(), first)


def test_the_files_that_were_used_longest_ago_go_first(tmp_path):
    for name, time in {"a": 30, "b": 10, "c": 40, "d": 20}.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (time, time))
    trim(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {"a", "c"}


def test_the_stored_programs_of_earlier_releases_are_removed(tmp_path):
    for name in ("0a1b.program", "jit_fit-0a1b-cache"):
        (tmp_path / name).write_bytes(bytes(100))
    trim(tmp_path, 250)
    assert [path.name for path in tmp_path.iterdir()] == ["jit_fit-0a1b-cache"]


def test_a_compiler_option_that_this_jax_does_not_know_is_left_out():
    assert are_known(known := ("xla_backend_optimization_level", 1))
    assert not are_known(known, ("xla_cpu_dropped_long_ago", True))


OWN_STAGE = """
from hsijax.stage import Feature, register

@register("some_bands")
class SomeBands(Feature):
    paddable = True

    def apply(self, state, image, tile):
        return image[..., {}]
"""


@pytest.mark.slow
def test_a_later_command_reuses_the_traces_but_sees_a_change_in_the_users_code(tmp_path, fields):
    np.save(tmp_path / "cube.npy", fields.cube)
    np.save(tmp_path / "labels.npy", fields.train)
    (tmp_path / "own.toml").write_text(
        RECIPE.replace('"standardize"', '"standardize", "some_bands"')
    )

    def classify(bands, output):
        (tmp_path / f"{output}.py").write_text(OWN_STAGE.format(bands))
        words = ["cube.npy", "--labels", "labels.npy", "--recipe", "own.toml", "-o", output]
        command = [sys.executable, "-m", "hsijax", "classify", *words, "--import", f"{output}.py"]
        env = os.environ | {"HSIJAX_CACHE": str(tmp_path / "cache")}
        subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True)
        traces = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/*/*.trace")}
        return read_band(tmp_path / output / "confidence.tif"), traces

    first, written = classify(":2", "first")
    again, kept = classify(":2", "again")
    assert len(written) > 5 and kept == written
    assert_array_equal(again, first)

    plain = {"classifier": "kernel_ridge", "smoother": "none", "views": {"bands": ["standardize"]}}
    model = hsijax.fit(fields.cube[..., 2:4], fields.train, plain)
    expected = hsijax.predict(model, fields.cube[..., 2:4]).confidence
    assert_allclose(classify("2:4", "changed")[0], expected, atol=2e-3)
    assert not np.allclose(first, expected, atol=0.02)
