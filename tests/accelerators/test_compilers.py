"""The real compilers for a TPU and a GPU, with no such device and no route out."""

import json
import re

import numpy as np
import pytest

from experiments.benchmarks.estimates import COMPILERS, GROUPS, LIBTPU, costs, obstacle, peak_share
from hsijax.parallel.tpus import run_apart
from tests.accelerators.overflows import overflows_in
from tests.support import make_fields, run

pytestmark = pytest.mark.slow


@pytest.fixture(params=["tpu", "cuda"])
def platform(request):
    if why := obstacle(request.param):
        pytest.skip(why)
    return request.param


@pytest.mark.parametrize("group", GROUPS)
def test_the_programs_compile_within_a_gigabyte(platform, group):
    found = costs(platform, group)
    assert found and all(10**6 < cost.memory < 10**9 for cost in found.values())
    if (platform, group) == ("tpu", "crf"):
        plain = found.pop("The plain CRF").cycles
        assert all(0 < cost.cycles < 1.2 * plain for cost in found.values())


def test_the_published_step_compiles_over_four_chips(platform):
    (cost,) = costs(platform, "published").values()
    assert 10**9 < cost.memory < 4 * 10**9
    assert platform == "cuda" or 0.48 < peak_share(cost) < 1


def test_no_index_of_a_large_tile_overflows_on_a_gpu():
    if why := obstacle("cuda"):
        pytest.skip(why)
    kinds = "random_walk", "edge_preserving", "crf", "unshaded_mnf", "kernel_ridge"
    asked = json.dumps(
        [(kind, shape) for kind in kinds for shape in ((3625, 580, 16), (640, 640, 8))]
    )
    printed = run_apart("tests.accelerators.overflows", asked, paths=[str(COMPILERS / "cuda")])
    assert [json.loads(line)[2] for line in printed.splitlines()] == [[]] * 2 * len(kinds)


def test_an_overflowing_index_is_found():
    code = """
        %1 = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x(), !range !2
        %2 = mul i32 %1, 70000
        %3 = udiv i32 %2, 581
        !2 = !{i32 0, i32 BLOCKS}
    """
    assert [len(overflows_in(code.replace("BLOCKS", n))) for n in ("61000", "62000")] == [0, 1]


@pytest.fixture
def compile_for(tmp_path, monkeypatch):
    if why := obstacle("tpu"):
        pytest.skip(why)
    monkeypatch.setenv("TPU_LIBRARY_PATH", str(LIBTPU))
    np.save(tmp_path / "cube.npy", make_fields(rows=64, cols=64).cube)

    def command(rented, batch, status=0):
        settings = ["sizes=[3,5]", "filters=16", f"batch_size={batch}", "validation=0"]
        words = ["pretrain", "mica", tmp_path / "cube.npy", "-o", tmp_path / "run"]
        flags = [word for setting in settings for word in ("--set", setting)]
        printed = run(*words, *flags, "--compile-for", rented, status=status)
        assert [path.name for path in (tmp_path / "run").iterdir()] == ["compiled.json"]
        return printed, json.loads((tmp_path / "run/compiled.json").read_text())

    return command


@pytest.mark.parametrize(
    ("rented", "chips"), [("v4-8", 4), ("v5e-4", 4), ("v5p-16", 8), ("v6e-1", 1)]
)
def test_a_run_is_compiled_for_each_generation_and_nothing_is_trained(compile_for, rented, chips):
    printed, found = compile_for(rented, 16)
    assert f"fits a {rented}" in printed.stdout and "estimates" in printed.stdout
    assert found["devices"] == chips and 0 < found["bytes_a_device"] < found["bytes_available"]
    # 25 patches. A bank's responses are a product for each pixel, tap, channel and filter.
    assert found["seconds_an_epoch"] == 2 * found["seconds_a_step"] > 0
    assert 1 <= found["flops_a_step"] / (2 * 16 * 30 * 30 * 9 * 24 * 16) < 4


def test_a_batch_that_does_not_fit_gets_the_bytes_and_a_batch_that_fits(compile_for):
    printed, found = compile_for("v5e-4", 2**21, status=2)
    assert not found["fits"] and found["bytes_a_device"] > found["bytes_available"]
    assert all(f"{found[key]:,}" in printed.stderr for key in ("bytes_a_device", "bytes_available"))
    smaller = int(re.search(r"--set batch_size=(\d+)", printed.stderr)[1])
    assert compile_for("v5e-4", smaller)[1]["bytes_a_device"] > found["bytes_available"] / 8
