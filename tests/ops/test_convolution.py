import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.test_util import check_grads
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import correlate

from hsijax.ops import accelerator_path
from hsijax.ops.convolution import convolve, convolve_enlarged, enlarge, interleave, quarters

CASES = [
    ((5, 4), (3, 3), "same"),
    ((5, 4), (2, 4), "same"),
    ((1, 1), (3, 3), "same"),
    ((2, 1), (7, 3), "same"),
    ((9,), (4,), "valid"),
    ((4, 5, 6), (3, 2, 3), "valid"),
]


WIDE = 128  # channels, from which Winograd's form is taken


def arrays(space, taps, width=3):
    rng, shapes = np.random.default_rng(0), ((2, *space, width), (*taps, width, width + 1))
    return (rng.normal(0, width**-0.5, shape).astype("f4") for shape in shapes)


@pytest.mark.parametrize(
    ("space", "taps", "padding", "width", "forced"),
    [
        *((*case, 3, False) for case in CASES),
        ((5, 4), (3, 3), "same", WIDE, False),
        ((4, 7), (3, 3), "valid", WIDE, False),
        ((5, 4), (2, 4), "same", 3, True),
        ((4, 5, 6), (3, 2, 3), "valid", 3, True),
    ],
)
def test_values_equal_scipys_and_gradients_equal_those_jax_derives(
    space, taps, padding, width, forced
):
    x, kernel = arrays(space, taps, width)
    margins = [((n - 1) // 2, n // 2) if padding == "same" else (0, 0) for n in taps]
    padded = np.pad(x[1], [*margins, (0, 0)])
    axes = "HWD"[: len(taps)]

    def plain(x, kernel):
        layout = (f"N{axes}C", f"{axes}IO", f"N{axes}C")
        return lax.conv_general_dilated(x, kernel, (1,) * len(taps), margins, None, None, layout)

    def with_gradients(function):
        output, pull = jax.vjp(function, x, kernel)
        return output, *pull(jnp.cos(output))

    with accelerator_path(forced):
        ours, theirs = jax.jit(
            lambda: (with_gradients(lambda x, k: convolve(x, k, padding)), with_gradients(plain))
        )()
    expected = correlate(padded, kernel[..., 2], "valid")[..., 0]
    assert_allclose(ours[0][1, ..., 2], expected, atol=1e-4)
    for a, b in zip(ours, theirs, strict=True):
        assert_allclose(a, b, atol=1e-4)


@pytest.mark.parametrize("width", [3, WIDE])
def test_convolving_by_quarters_equals_convolving_the_enlarged_image(width):
    x, kernel = arrays((3, 5), (3, 3), width)
    ours = jax.jit(lambda: interleave(convolve_enlarged(x, kernel)))()
    assert_allclose(ours, convolve(enlarge(x), kernel), atol=1e-5)
    assert_array_equal(interleave(quarters(ours)), ours)


@pytest.mark.cpu
def test_vmap_over_kernels_is_a_loop_on_the_cpu_and_one_convolution_on_a_tpu():
    x, kernel = arrays((5, 4), (3, 3))
    both, mapped = np.stack([kernel, -kernel]), jax.jit(jax.vmap(convolve, (None, 0)))
    assert_allclose(mapped(x, both)[1], -convolve(x, kernel), atol=1e-5)
    for platform, loops in (("cpu", True), ("tpu", False)):
        text = jax.export.export(mapped, platforms=[platform])(x, both).mlir_module()
        assert ("stablehlo.while" in text) == loops


def test_second_derivatives_and_the_gradient_of_a_vmap_equal_finite_differences():
    x, kernel = (np.float64(array) for array in arrays((4, 3), (3, 3), 2))
    with jax.enable_x64():
        mapped = jax.jit(jax.vmap(convolve, (None, 0)))
        check_grads(mapped, (x, np.stack([kernel, kernel**2])), order=2)


@pytest.mark.slow
def test_under_shard_map_a_shared_kernels_gradient_is_summed_over_the_devices():
    code = """if True:
        import jax, numpy as np
        from jax.sharding import PartitionSpec as P
        from hsijax.ops import convolve

        x, kernel = np.arange(64, dtype="f4").reshape(2, 4, 4, 2), np.ones((3, 3, 2, 2), "f4")
        mesh = jax.sharding.Mesh(jax.devices(), "d")
        split = jax.shard_map(convolve, mesh=mesh, in_specs=(P("d"), P()), out_specs=P("d"))
        a, b = (jax.grad(lambda k: f(x, k).sum())(kernel) for f in (split, convolve))
        np.testing.assert_allclose(a, b)
    """
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True
    )
