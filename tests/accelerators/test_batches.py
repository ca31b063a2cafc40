"""Jobs on the accelerator's path: what is uploaded, how batches are sized, and running out."""

import os
import re
import subprocess
import sys
import threading
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hsijax
from hsijax import InputError
from hsijax.classifiers.svm import SVM
from hsijax.cores import core_count
from hsijax.ops import accelerator_path
from hsijax.parallel.batches import batched
from hsijax.parallel.costs import bytes_refused
from hsijax.smoothers.crf import CRF
from hsijax.smoothers.none import NoSmoothing
from hsijax.stage import Feature, register
from hsijax.training import Placement, map_jobs

SHARED = np.arange(100_000, dtype=np.float32) % 7
FULL = "RESOURCE_EXHAUSTED: Out of memory"


@pytest.fixture(autouse=True)
def forced():
    with accelerator_path():
        yield


@pytest.fixture
def give_memory(monkeypatch):
    """Make the devices report so many free bytes, as an accelerator does."""

    def give(free):
        report = {"bytes_limit": free, "bytes_in_use": 0}
        monkeypatch.setattr(jax.Device, "memory_stats", lambda _: report)

    return give


def batch_sizes(count, *, most=np.inf, **placement):
    """Run jobs that need 0.4 MB each. A batch of more than ``most`` fails as on a full device."""
    sizes = []

    def record(weights):
        if weights.size > most:
            raise MemoryError(FULL)
        sizes.append(weights.size)
        return np.float32(weights)

    def median(shared, stage):
        like = jax.ShapeDtypeStruct((), np.float32)
        weight = jax.pure_callback(record, like, stage.weight, vmap_method="expand_dims")
        return jnp.sort(shared * weight)[50_000]

    jobs = [(CRF(weight=k),) for k in range(count)]
    found = map_jobs(median, SHARED, jobs, placement=Placement(**placement))
    assert_allclose(found, 3 * np.arange(count))
    return sizes


def test_jobs_are_hardly_padded_and_compile_once(caplog):
    with jax.log_compiles():
        assert batch_sizes(35) == [36]
    assert len([r for r in caplog.messages if "Compiling" in r and "[100000]" in r]) == 1


def test_a_batch_is_sized_from_the_devices_memory_and_the_batched_program(give_memory):
    give_memory(6 * 10**6)
    assert 2 <= max(batch_sizes(20, memory=10**12)) <= 10


def test_the_hosts_budget_does_not_limit_a_device_with_memory_of_its_own(give_memory):
    give_memory(10**10)
    assert batch_sizes(20, memory=10**6) == [20]


def test_a_batch_that_runs_out_of_memory_is_halved_down_to_one_job():
    assert batch_sizes(20, most=6) == [5] * 4
    with pytest.raises(jax.errors.JaxRuntimeError, match=FULL):
        batch_sizes(2, most=0)


def test_kept_results_and_repeated_arguments_are_not_uploaded_for_each_job(capfd):
    def scaled(shared, stage):
        return shared * stage.weight

    def picked(_, stage, values, at):
        return values[at].sum() + stage.weight

    at, shared = np.arange(1000, dtype=np.int32), jax.device_put(SHARED)
    run = partial(map_jobs, placement=Placement(batch=4))
    with jax.transfer_guard_host_to_device("log_explicit"):
        kept = run(scaled, shared, [(CRF(weight=k),) for k in range(6)], keep=True)
        found = run(picked, (), [(CRF(weight=k), v, at) for v in kept[::-1] for k in range(9)])
    assert_allclose(found, [SHARED[at].sum() * v + k for v in range(5, -1, -1) for k in range(9)])
    shapes = re.findall(r"host-to-device.*?\[([\d,]+)\]", capfd.readouterr().err)
    assert 1000 <= sum(np.prod([*map(int, shape.split(","))]) for shape in shapes) < 2000


@pytest.mark.skipif(core_count() < 2, reason="it needs two cores")
def test_jobs_of_the_host_keep_their_threads():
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


TILES = []


@register("watched_tiles")
class WatchedTiles(Feature):
    """Records each shape that it is traced for. A very wide tile fails as on a full device."""

    def apply(self, state, image, tile):
        if image.shape[1] > 500:
            raise jax.errors.JaxRuntimeError(FULL)
        TILES.append(image.shape[:2])
        return image[..., :12]


@pytest.mark.slow
def test_a_tile_is_sized_by_the_device_and_reaches_it_in_strips(fields, give_memory):
    cube = np.tile(fields.cube, (1, 1, 40))
    recipe = {"views": {"x": ["watched_tiles"]}, "classifier": "kernel_ridge", "smoother": "none"}
    model = hsijax.fit(cube, fields.train, recipe, estimate=False)
    line = np.tile(cube, (8, 4, 1))[:317]  # 90 MB, and no whole number of strips
    line[100:110, 5:9] = np.nan

    give_memory(2**27)
    expected = hsijax.predict(model, line)
    assert np.prod(TILES[-1]) < line[..., 0].size

    give_memory(2**32)
    windows = []
    scene = hsijax.Scene("line", *line.shape, lambda w: windows.append(w) or line[w.slices])
    found = hsijax.predict(model, scene, memory="48MB")
    assert np.prod(TILES[-1]) >= line[..., 0].size
    assert line[windows[-1].slices].nbytes <= 1.5e6
    assert_allclose(found.probabilities, expected.probabilities, atol=1e-5)
    assert_allclose(found.preview.image, expected.preview.image)

    wide = np.tile(cube[:8], (1, 20, 1))
    with pytest.raises(InputError, match=r"A tile .* does not fit the device's memory"):
        hsijax.predict(model, wide)
    with pytest.raises(InputError, match="one fit at a time"):
        hsijax.fit(wide, np.tile(fields.truth[:8], (1, 20)), recipe, estimate=False)


def test_reading_a_recipe_starts_no_backend():
    code = "import hsijax; hsijax.load_recipe('ss-mlp-crf').costly"
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_PLATFORMS": "absent"}, check=True
    )


def test_no_device_waits_for_another_while_jobs_run():
    program = batched(lambda shared, weight: shared * weight, tuple(jax.local_devices()[:1]))
    text = program.lower(np.ones((1, 2), bool), SHARED, [np.ones((1, 2))]).as_text()
    assert "all_gather" not in text
