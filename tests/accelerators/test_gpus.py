"""A card that other programs use too, or that is not there. The card and its driver are mocks."""

import ctypes
import os
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import hsijax
from hsijax.parallel import devices

GB = 2**30


class Driver:
    """CUDA's, as far as hsijax calls it. Memory can be asked for only inside a context."""

    def __init__(self, free):
        self.free, self.retained, self.current = free, 0, 0

    def cuDeviceGet(self, card, number):
        return 0 if number == 3 else 101

    def cuDevicePrimaryCtxRetain(self, context, card):
        self.retained += 1

    def cuDevicePrimaryCtxRelease_v2(self, card):
        self.retained -= 1

    def cuCtxPushCurrent_v2(self, context):
        self.current += 1

    def cuCtxPopCurrent_v2(self, context):
        self.current -= 1

    def cuMemGetInfo_v2(self, free, total):
        free._obj.value = self.free
        return 0 if self.current else 201


@pytest.fixture
def card(monkeypatch):
    """One of 80 GB, on which JAX may take 60."""

    def plug_in(*, pool, in_use, others, number=3):
        report = {"bytes_limit": 60 * GB, "pool_bytes": pool * GB, "bytes_in_use": in_use * GB}
        own = {"id": 0, "local_hardware_id": number, "memory_stats": lambda: report}
        device = SimpleNamespace(device_kind="NVIDIA H100 80GB HBM3", **own)
        driver = Driver(int((80 - pool - others) * GB))
        monkeypatch.setattr(jax, "local_devices", lambda: [device])
        monkeypatch.setattr(ctypes, "CDLL", {"libcuda.so.1": driver}.get)
        return driver

    return plug_in


@pytest.mark.parametrize(
    ("pool", "others", "capacity"), [(60, 0, 60), (4, 0, 60), (4, 50, 29.5), (10, 70, 10)]
)
def test_free_memory_leaves_out_what_other_programs_hold(card, pool, others, capacity):
    driver = card(pool=pool, in_use=1, others=others)
    assert (devices.capacity(), devices.free_bytes()) == (capacity * GB, (capacity - 1) * GB)
    assert driver.retained == driver.current == 0


def test_jaxs_own_limit_serves_where_the_driver_cannot_say(card):
    card(pool=4, in_use=1, others=50, number=9)
    assert devices.free_bytes() == 59 * GB


def test_a_full_card_is_refused_before_any_work(card, fields, tmp_path):
    card(pool=0, in_use=0, others=79.6)
    for call in (
        lambda: hsijax.fit(fields.cube, fields.train),
        lambda: hsijax.predict(None, fields.cube),
        lambda: hsijax.sweep(fields.cube, fields.truth),
        lambda: hsijax.pretrain("mcae", [fields.cube], tmp_path),
    ):
        with pytest.raises(hsijax.InputError, match=r"H100.* is full.*nvidia-smi.*PLATFORMS=cpu"):
            call()


def run_without_gpu(*words, **environment):
    hidden = {"JAX_PLATFORMS": "cuda", "CUDA_VISIBLE_DEVICES": ""}
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, env=environment | hidden, capture_output=True, text=True)


def test_a_missing_gpu_is_a_message_and_no_traceback(tmp_path):
    pytest.importorskip("rasterio")
    done = run_without_gpu("-m", "hsijax", "demo", "-o", tmp_path / "out", **os.environ)
    assert done.returncode == 2 and "could not start the cuda device" in done.stderr
    assert "Traceback" not in done.stderr and not (tmp_path / "out").exists()


COMMAND, PAGE = "from hsijax.cli import main; main()", "hsijax.label([], '')"


@pytest.mark.parametrize(("start", "given"), [(COMMAND, None), (COMMAND, "true"), (PAGE, None)])
def test_commands_and_the_page_reserve_no_memory_unless_told_to(start, given):
    pytest.importorskip("rasterio")
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    code = f"import os, hsijax\ntry: {start}\nfinally: print(os.environ['{name}'])"
    others = {key: value for key, value in os.environ.items() if key != name}
    done = run_without_gpu("-c", code, "--version", **others, **({name: given} if given else {}))
    assert done.stdout.split()[-1] == (given or "false")


@pytest.mark.parametrize("wrong", [False, True])
def test_a_large_map_is_refused_if_a_window_of_it_comes_out_otherwise(fields, monkeypatch, wrong):
    """The stand-in for a miscompiled program moves the probabilities of large tiles alone."""
    from hsijax.pipeline.mapping import passes, spot_check

    def core_of(piece, images, tile, right=passes._core_of):
        core = right(piece, images, tile)
        return np.roll(core, 10 * (wrong and len(core) == 120), axis=0)

    model = hsijax.fit(fields.cube, fields.train, {"classifier": "kernel_ridge"}, estimate=False)
    monkeypatch.setattr(spot_check, "is_needed", lambda window: True)
    monkeypatch.setattr(passes, "_core_of", core_of)
    with pytest.raises(hsijax.HsijaxError, match="the map is wrong") if wrong else nullcontext():
        classes = hsijax.predict(model, np.tile(fields.cube, (3, 1, 1))).classes
        assert np.mean(classes[80:] == fields.truth) > 0.8
