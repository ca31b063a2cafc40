"""Signals, kills, errors on one host, and storage that cannot rename a folder."""

import os
import threading
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hsijax
from hsijax.nn.weights import load_weights
from hsijax.parallel.hosts import gpu_share
from hsijax.parallel.replicas import Replicas
from hsijax.places import place
from hsijax.pretraining.corpus.copies import fetched_corpus
from hsijax.pretraining.history import COLUMNS
from hsijax.pretraining.saver import Saver
from hsijax.storage.cache import cache_folder
from tests.bucket import NAME
from tests.pretraining.runs import SMALL, command, history, losses, mica, stores_a_corpus
from tests.processes import finish, launch, on_two_hosts
from tests.support import run

AT_STEP = """
import os, signal
from hsijax.pretraining.history import Log
add = Log.add
def and_then(log, stage, step, *rest):
    add(log, stage, step, *rest)
    if step == {}:
        {}
Log.add = and_then
"""
SIGTERM = "os.kill(os.getpid(), signal.SIGTERM)"
KILLED_IN_A_SAVE = """
import os, signal, sys
manifests = []
def hook(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("checkpoint.json"):
        manifests.append(arguments[1])
        if len(manifests) == 2:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(hook)
"""
RARELY = ["--checkpoint-every", 1000]


@pytest.mark.slow
def test_sigterm_on_the_first_host_stops_both_and_they_resume_to_the_losses_of_one(
    cubes, autoencoders, tmp_path
):
    words = [*command(cubes, tmp_path, "mcae"), *RARELY]
    for errors in on_two_hosts(words, 2, 130, each=[{"first": AT_STEP.format(5, SIGTERM)}, {}]):
        assert "saved at stage 1, step 6" in errors and "4 devices in 2 processes" in errors
    for errors in on_two_hosts(words, 2, each=[{"JAX_LOG_COMPILES": "1"}] * 2):
        assert "resumed at stage 1, step 6" in errors and "are not kept" not in errors
        assert errors.count("XLA compilation of jit(step)") == 1
    assert_allclose(losses(tmp_path), losses(autoencoders)[:12], rtol=1e-4)
    assert len(load_weights(tmp_path).stages) == 1


@pytest.mark.slow
@pytest.mark.parametrize("host", [0, 1])
def test_an_unforeseen_error_on_one_host_ends_the_other(host, cubes, tmp_path):
    each = [{"first": AT_STEP.format(2, "1 / 0") * (k == host)} for k in (0, 1)]
    errors = on_two_hosts(mica(cubes, tmp_path), status=1, each=each)
    assert f"Process {host} has stopped: ZeroDivisionError" in errors[1 - host]


@pytest.mark.slow
def test_a_kill_during_a_save_leaves_the_checkpoint_before_it(cubes, unbroken, tmp_path):
    words = mica(cubes, tmp_path)
    finish(launch(words, first=KILLED_IN_A_SAVE), status=-9)
    whole, _cut_short = sorted((tmp_path / "checkpoints").iterdir())
    errors = run(*words).stderr
    assert f"resumed at stage 1, step {int(whole.name[-8:])}" in errors and "damaged" not in errors
    assert_array_equal(losses(tmp_path), losses(unbroken))


def test_steps_go_on_while_a_slow_disk_saves_and_time_alone_brings_a_save(tmp_path, monkeypatch):
    began, ended, replicas = threading.Event(), threading.Event(), Replicas(1, jax.devices()[:1])
    state = hsijax.training.Loop(loss=print).init(jax.random.key(0), {"params": np.ones(2)})
    monkeypatch.setattr(os, "fsync", lambda file: (began.set(), ended.wait(60)))
    with Saver(tmp_path, replicas, COLUMNS, last=9, steps=1000, seconds=1e-9) as saver:
        for step in (1, 2, 3):
            assert saver.due(step)
            saver.save([], step, replicas.copies(state), [np.ones(len(COLUMNS))] * step)
            assert began.wait(60)
        assert not (tmp_path / "history.csv").exists()
        ended.set()
    saved = sorted(int(path.name[-8:]) for path in (tmp_path / "checkpoints").iterdir())
    assert saved == [1, 3]  # the one between gave way


def test_a_save_that_fails_ends_the_run(cubes, tmp_path, monkeypatch):
    def full(file):
        if (tmp_path / "checkpoints").exists():
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run(*mica(cubes, tmp_path), status=2).stderr


@pytest.mark.slow
def test_no_folder_is_ever_renamed(cubes, tmp_path, monkeypatch):
    def files_only(move, source, *rest, **options):
        assert not Path(source).is_dir(), f"a mounted bucket would refuse to rename {source}"
        return move(source, *rest, **options)

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, partial(files_only, getattr(os, name)))
    run(*mica(cubes, tmp_path))
    assert len(load_weights(tmp_path).stages) == 1


@pytest.mark.slow
@stores_a_corpus
def test_sigterm_saves_that_very_step_to_a_bucket_and_another_machine_ends_the_run(
    bucket, cubes, unbroken, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    words = [*mica(cubes, address := f"gs://{NAME}/runs/first"), *RARELY]
    machine = {
        "HSIJAX_CACHE": "other",
        "JAX_COMPILATION_CACHE_DIR": os.environ["JAX_COMPILATION_CACHE_DIR"],
    }
    stopped = finish(launch(words, first=AT_STEP.format(8, SIGTERM), **machine), status=130)
    assert "saved at stage 1, step 8" in stopped
    done = run(*words)
    assert "copying the corpus" in done.stderr and "resumed at stage 1, step 8" in done.stderr
    assert f"weights={address}" in done.stdout and not Path("gs:").exists()
    jax.tree.map(assert_array_equal, load_weights(address).stages, load_weights(unbroken).stages)
    own = [Path(name).relative_to("runs/first") for name in bucket.objects if "/first/" in name]
    assert {path.parts[0] for path in own} == {path.name for path in unbroken.iterdir()}
    assert len({path.parts[1] for path in own if path.parts[0] == "checkpoints"}) == 2
    Path("history.csv").write_bytes(bucket.objects["runs/first/history.csv"])
    assert_array_equal(history(tmp_path)[:, :5], history(unbroken)[:, :5])
    assert "filters was 4, now 8" in run(*mica(cubes, address, filters=8), status=2).stderr


@pytest.mark.slow
def test_two_hosts_share_only_a_bucket(bucket, cubes, unbroken, tmp_path):
    words = [*mica(cubes, f"gs://{NAME}/hosts"), *RARELY]
    each = [{"HSIJAX_CACHE": str(tmp_path / f"home-{k}")} for k in (0, 1)]
    on_two_hosts(words, status=130, each=[each[0], each[1] | {"first": AT_STEP.format(5, SIGTERM)}])
    for errors in on_two_hosts(words, each=each):
        assert "resumed at stage 1, step 6" in errors and "programs are not kept" in errors
    assert not list(tmp_path.glob("home-*/compiled/*"))
    (tmp_path / "history.csv").write_bytes(bucket.objects["hosts/history.csv"])
    assert_allclose(losses(tmp_path), losses(unbroken), rtol=1e-4)


def test_addresses_that_cannot_serve_are_refused_and_make_no_folder(
    bucket, cubes, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for address, cause in {
        "s3://a/b": "not support",
        "gs://": "no bucket",
        "gs://x/y": "401",
    }.items():
        assert cause in run(*command(cubes, address), status=2).stderr
    assert "holds one of" in run(*command(cubes, f"gs://{NAME}/run[1]"), status=2).stderr
    with mock.patch.dict(os.environ, HSIJAX_CACHE="gs://a/b"), pytest.raises(hsijax.InputError):
        cache_folder()
    assert "gs://a/b is an address" in run("demo", "-o", "gs://a/b", status=2).stderr
    assert "gs://a/b is an address" in run(*command(["gs://a/b"], "run"), status=2).stderr
    with pytest.raises(hsijax.InputError, match="https://a/b is an address"):
        hsijax.pretrain("mcae", cubes, Path("https://a/b"), settings=SMALL)
    assert not list(tmp_path.iterdir())


def test_processes_that_see_the_same_gpus_divide_them():
    seats = [["a", None], ["b", None], ["a", None], ["c", "0"], ["c", "1"]]
    assert [gpu_share(seats, k, 4) for k in range(5)] == [[0, 1], None, [2, 3], None, None]
    assert gpu_share(seats, 0, 0) is None
    with pytest.raises(hsijax.InputError, match="2 processes on a would share 1 GPU"):
        gpu_share(seats, 0, 1)


@stores_a_corpus
def test_a_damaged_copy_of_a_buckets_corpus_is_fetched_again(bucket, cubes):
    run(*command(cubes, f"gs://{NAME}/copied"), "--corpus-only")
    shard = next(fetched_corpus(place(f"gs://{NAME}/copied/corpus")).folder.glob("*train.array*"))
    shard.write_bytes(b"cut")
    fetched_corpus(place(f"gs://{NAME}/copied/corpus"))
    assert shard.read_bytes() == bucket.objects[f"copied/corpus/{shard.name}"]


@pytest.mark.slow
def test_hosts_with_unequal_devices_are_refused(cubes, tmp_path):
    each = [{"JAX_NUM_CPU_DEVICES": count} for count in "21"]
    for errors in on_two_hosts(command(cubes, tmp_path), status=2, each=each):
        assert "from 1 to 2 devices" in errors
