"""Interrupts, kills and full disks, on real processes."""

import signal
import subprocess
import sys
import time

import pytest

from hsijax.storage.record import RECORD
from tests.cli.plain import PLAIN
from tests.support import run


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        path: path.read_bytes()
        for path in files
        if not path.relative_to(folder).parts[0].startswith(".")
    }


@pytest.fixture
def earlier(files, tmp_path):
    """A finished run: its arguments, and its files."""
    arguments = [
        "classify",
        files / "cube.tif",
        "--labels",
        files / "train.tif",
        "-o",
        tmp_path,
        "--overwrite",
        *PLAIN,
    ]
    run(*arguments)
    return arguments, contents(tmp_path)


def start(arguments, first):
    """The command in a process of its own, after the statement ``first``."""
    program = f"import resource, signal; {first}; from hsijax.cli import main; main()"
    return subprocess.Popen(
        [sys.executable, "-c", program, *arguments], stderr=subprocess.PIPE, text=True
    )


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_earlier_results_whole_and_the_command_then_works(
    earlier, tmp_path, how
):
    arguments, before = earlier
    process = start(arguments, "signal.signal(signal.SIGINT, signal.default_int_handler)")
    while not (tmp_path / ".hsijax-partial" / "new" / "model" / "manifest.json").exists():
        assert process.poll() is None
        time.sleep(0.005)
    process.send_signal(how)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if how == signal.SIGINT else -9)
    assert contents(tmp_path) == before
    run(*arguments)
    assert [path.name for path in tmp_path.glob(".*")] == [RECORD]


@pytest.mark.slow
@pytest.mark.parametrize("largest", [2_000, 30_000])
def test_a_full_disk_is_a_message_and_leaves_earlier_results_whole(earlier, tmp_path, largest):
    arguments, before = earlier
    process = start(arguments, f"resource.setrlimit(resource.RLIMIT_FSIZE, ({largest},) * 2)")
    error = process.communicate()[1]
    assert (process.returncode, "Traceback" in error) == (2, False), error
    assert "Free some space" in error
    assert contents(tmp_path) == before
    run(*arguments)
