"""Jobs on the accelerator's path: what is uploaded, how batches are sized, and running out."""

import os
import re
import subprocess
import sys
import threading
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsijax
from hsijax import InputError
from hsijax.classifiers.svm import SVM
from hsijax.ops import accelerator_path
from hsijax.parallel import batches, devices, jobs
from hsijax.parallel.costs import bytes_refused
from hsijax.pipeline.mapping import classifier_pass, passes
from hsijax.smoothers.crf import CRF
from hsijax.smoothers.none import NoSmoothing
from hsijax.training import Placement, map_jobs, placed

SHARED = np.arange(100_000, dtype=np.float32) % 7


@pytest.fixture(autouse=True)
def forced():
    batches._sizes.clear()
    with accelerator_path():
        yield


@pytest.fixture
def card(monkeypatch):
    """Records each batch that runs. One above its ``room`` fails as on a full device."""

    class Card:
        room = 10**6

        def __init__(self):
            self.ran = []

        def __call__(self, *arguments):
            if (size := jax.tree.leaves(arguments[2])[0].shape[1]) > self.room:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            self.ran.append(size)
            return self.program(*arguments)

    def program(*key):
        own.program = batched(*key)
        own.lower = own.program.lower
        return own

    own, batched = Card(), batches.batched
    monkeypatch.setattr(batches, "batched", program)
    return own


def median(shared, stage):
    return jnp.sort(shared * stage.weight)[50_000]  # 0.4 MB a job, from an argument of 8 bytes


def check(count):
    assert_allclose(
        map_jobs(median, SHARED, [(CRF(weight=k),) for k in range(count)]), 3 * np.arange(count)
    )


def test_jobs_are_hardly_padded_and_compile_once(card, caplog):
    with jax.log_compiles():
        check(87)
    assert card.ran == [88]
    assert len([r for r in caplog.messages if "Compiling" in r and "[100000]" in r]) == 1


def test_a_batch_is_sized_from_the_devices_memory_and_the_batched_program(card, monkeypatch):
    monkeypatch.setattr(devices, "free_bytes", lambda: 6 * 10**6)
    with placed(Placement(memory=10**12)):
        check(40)
    assert 2 <= max(card.ran) <= 10


def test_the_hosts_budget_does_not_limit_a_device_with_memory_of_its_own(card, monkeypatch):
    monkeypatch.setattr(devices, "free_bytes", lambda: 10**10)
    with placed(Placement(memory=10**6)):
        check(40)
    assert card.ran == [40]


def test_a_batch_that_runs_out_of_memory_is_halved_down_to_one_job(card):
    card.room = 11
    check(40)
    assert card.ran == [10] * 4
    card.room = 0
    with pytest.raises(InputError, match="one fit at a time"), placed(Placement()):
        check(40)


def test_kept_results_and_repeated_arguments_are_not_uploaded_for_each_job(capfd):
    def scaled(shared, stage):
        return shared * stage.weight

    def picked(_, stage, values, at):
        return values[at].sum() + stage.weight

    at, shared = np.arange(1000, dtype=np.int32), jax.device_put(SHARED)
    with jax.transfer_guard_host_to_device("log_explicit"), placed(Placement(batch=4)):
        kept = map_jobs(scaled, shared, [(CRF(weight=k),) for k in range(6)], keep=True)
        found = map_jobs(picked, (), [(CRF(weight=k), v, at) for v in kept[::-1] for k in range(9)])
    assert_allclose(found, [SHARED[at].sum() * v + k for v in range(5, -1, -1) for k in range(9)])
    shapes = re.findall(r"host-to-device.*?\[([\d,]+)\]", capfd.readouterr().err)
    assert 1000 <= sum(np.prod([*map(int, shape.split(","))]) for shape in shapes) < 2000


def test_jobs_of_the_host_keep_their_threads(monkeypatch):
    monkeypatch.setattr(jobs, "core_count", lambda: 2)
    both = threading.Barrier(2, timeout=30)
    assert sorted(map_jobs(lambda *_: both.wait(), (), [(SVM(),), (SVM(),)])) == [0, 1]


@pytest.mark.parametrize(
    ("message", "needed"),
    [
        ("required for HLO temporaries (257.5G) exceeds available HBM (15.75G).", 515 * 2**29),
        ("Ran out of memory in memory space hbm. Used 20G of 15.75G hbm.", 20 * 2**30),
        ("Out of memory while trying to allocate 1.5GiB.", 3 * 2**29),
        ("Out of memory allocating 4096 bytes.", 4096),
        ("Out of memory", 0),
    ],
)
def test_the_bytes_are_read_from_a_refusal(message, needed):
    assert bytes_refused(RuntimeError(message)) == needed


def test_jobs_may_hold_no_array():
    assert_allclose(map_jobs(lambda shared, _: shared[3], SHARED, [(NoSmoothing(),)] * 3), [3] * 3)


def test_tiles_grow_with_a_devices_own_memory_and_one_that_is_too_large_is_explained(
    fields, monkeypatch
):
    model = hsijax.fit(fields.cube, fields.train, {"classifier": "kernel_ridge"}, estimate=False)
    with mock.patch.object(classifier_pass, "fill", side_effect=classifier_pass.fill) as fill:
        for free in (10**6, 10**9):
            monkeypatch.setattr(passes, "free_bytes", lambda free=free: free)
            hsijax.predict(model, fields.cube)
        assert len(fill.call_args_list[0].args[2]) > len(fill.call_args_list[1].args[2]) == 1
        fill.side_effect = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        with pytest.raises(InputError, match="A lower --memory"):
            hsijax.predict(model, fields.cube)


def test_a_tile_is_sized_by_the_device_and_reaches_it_in_strips(fields, monkeypatch):
    cube = np.tile(fields.cube, (1, 1, 20))
    model = hsijax.fit(cube, fields.train, {"classifier": "kernel_ridge"}, estimate=False)
    line = np.tile(cube, (4, 2, 1))[:157]  # 9 MB, and no whole number of strips
    line[100:110, 5:9] = np.nan
    expected, heights = hsijax.predict(model, line), []
    scene = hsijax.Scene("line", *line.shape, lambda w: heights.append(w.rows) or line[w.slices])
    monkeypatch.setattr(passes, "free_bytes", lambda: 10**9)

    def watched(*arguments):
        heights.clear()  # the sample that comes before the tiles is whole for so small a scene
        assert len(arguments[2]) == 1
        fill(*arguments)

    fill = classifier_pass.fill
    monkeypatch.setattr(classifier_pass, "fill", watched)
    found = hsijax.predict(model, scene, memory="48MB")
    assert sum(heights) >= 157 and max(heights) * line[0].nbytes <= 1.5e6
    assert_allclose(found.probabilities, expected.probabilities, atol=1e-5)
    assert_allclose(found.preview.image, expected.preview.image)


def test_reading_a_recipe_starts_no_backend():
    code = "import hsijax; hsijax.load_recipe('ss-mlp-crf').costly"
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_PLATFORMS": "absent"}, check=True
    )


def test_no_device_waits_for_another_while_jobs_run(card):
    kept = map_jobs(median, SHARED, [(CRF(weight=k),) for k in range(2)], keep=True)
    stage = jax.tree.map(lambda x: np.full((1, 2), x), CRF())
    assert "all_gather" not in card.lower(np.ones((1, 2), bool), SHARED, [stage]).as_text()
    assert [batches.fetched(result) for result in kept] == [0, 3]
