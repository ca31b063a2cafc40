"""Every stage lowers for accelerators. That needs none, and proves no speed."""

import re

import jax
import numpy as np
import pytest

from hsijax.conformance import Case
from hsijax.ops import accelerator_path, domain_transform, local_mean_field
from tests.stages import BUILT_IN, small

#: Only these may multiply in bfloat16 or TF32, which spoils covariances, kernels and distances.
NETWORKS = {"mlp", "ss_mlp", "unet", "ceu_net", "hybridsn", "aerorit_unet", "hsinet", "hsinet_crf"}
NETWORKS |= {"cae", "mcae", "scae", "smcae", "mica", "cae_2d", "cae_3d", "ssae", "fine_tuned"}
NETWORKS |= {"encoder", "dense_unet"}
#: Others run all of their code: ss_mlp, ceu_net, smcae and cae_3d.
COVERED = {"mlp", "unet", "cae", "mcae", "scae", "cae_2d"}


def products_in(text):
    return re.findall("stablehlo.(?:dot_general|convolution).*", text)


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=pytest.mark.slow if kind in NETWORKS else [])
        for kind, stage in BUILT_IN.items()
        if stage.host is not True and kind not in COVERED
    ],
)
def test_fitting_and_applying_lower_for_tpu_and_cuda(kind, tmp_path):
    case = Case(small(kind, tmp_path))

    def run(key, fitting, applying):
        return case.bound.apply(case.bound.fit(key, *fitting), *applying)

    with accelerator_path(kind == "ceu_net"):  # so that experts run at once
        traced = jax.jit(run).trace(jax.random.key(0), case.fit_arguments(), case.apply_arguments())
    text = traced.lower(lowering_platforms=("tpu", "cuda")).as_text()
    assert "lapack_" not in text and "python_cpu_callback" not in text
    assert not re.search("optimization_barrier.*<i1>", text)  # the mark of the CPU's conditionals
    assert kind in NETWORKS or all("HIGHEST" in line for line in products_in(text))


def test_the_local_crf_multiplies_by_its_compatibility_in_float32():
    def crf(unary, links, compatibility):
        valid = np.ones((4, 3), bool)
        return local_mean_field(unary, valid, links, (1,), 2, compatibility=compatibility)

    traced = jax.jit(crf).trace(np.ones((4, 3, 2)), np.ones((8, 4, 1, 3)), np.eye(2))
    (product,) = products_in(traced.lower(lowering_platforms=("cuda",)).as_text())
    assert "HIGHEST" in product


@pytest.mark.parametrize(("platform", "fewest", "most"), [("cpu", 1000, 1280), ("cuda", 3, 10)])
def test_the_filters_loops_are_short_on_a_gpu_alone(platform, fewest, most):
    image, steps = np.ones((640, 640, 1), np.float32), np.ones((640, 640), np.float32)
    with accelerator_path(False):
        traced = jax.jit(domain_transform).trace(image, (steps, steps), 3.0)
        text = traced.lower(lowering_platforms=(platform,)).as_text()
    ends = re.findall(r"cond \{\s+%\w+ = stablehlo.constant dense<(\d+)>", text)
    assert fewest <= max(map(int, ends)) <= most
