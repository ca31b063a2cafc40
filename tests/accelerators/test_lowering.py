"""Every stage lowers for accelerators. That needs none, and proves no speed."""

import jax
import pytest

from hsijax.conformance import Case
from hsijax.ops import accelerator_path
from tests.stages import BUILT_IN, small

#: Their products are covariances, kernels or distances, which rounding to bfloat16 would spoil.
EXACT = ("pca", "mnf", "kernel_ridge", "lgc", "chains", "independent", "superpixel_vote")


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=[] if kind in EXACT else pytest.mark.slow)
        for kind, stage in BUILT_IN.items()
        if stage.host is not True
    ],
)
def test_fitting_and_applying_lower_for_tpu_and_cuda(kind, tmp_path):
    case = Case(small(kind, tmp_path))

    def run(key, fitting, applying):
        return case.bound.apply(case.bound.fit(key, *fitting), *applying)

    with accelerator_path(kind == "ceu_net"):  # so that experts run at once
        traced = jax.jit(run).trace(jax.random.key(0), case.fit_arguments(), case.apply_arguments())
    for platform in ("tpu", "cuda"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert "lapack_" not in text and "python_cpu_callback" not in text
        assert "optimization_barrier" not in text  # the mark of the CPU's conditionals
        if kind in EXACT:
            products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
            assert products and all("HIGHEST" in line for line in products)
