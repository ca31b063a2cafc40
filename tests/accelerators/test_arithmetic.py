import jax
import numpy as np
import pytest
from jax import lax

from hsijax.ops import convolve
from hsijax.ops.convolution import dilated_convolution, enlarge_and_convolve
from hsijax.parallel.costs import flops_of

X, KERNEL = np.ones((4, 10, 12, 32), np.float32), np.ones((3, 3, 32, 48), np.float32)


def native(x, kernel):
    layout = "NHWC", "HWIO", "NHWC"
    return lax.conv_general_dilated(x, kernel, (2, 1), "VALID", dimension_numbers=layout)


@pytest.mark.cpu
@pytest.mark.parametrize(
    "function",
    [
        native,
        lambda x, kernel: convolve(x, kernel, "valid"),
        lambda x, kernel: jax.vmap(lambda a: a @ kernel[0, 0])(x),
        jax.grad(lambda x, kernel: (convolve(x, kernel[:1, :1]) ** 2).sum(), (0, 1)),
    ],
)
def test_the_count_is_that_of_the_cpus_compiler(function):
    expected = jax.jit(function).lower(X, KERNEL).cost_analysis()["flops"]
    assert flops_of(function, X, KERNEL) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("function", [enlarge_and_convolve, dilated_convolution])
def test_an_enlarged_pixel_meets_four_taps(function):
    """Merging the kernel's nine taps into those is a small product too."""
    assert flops_of(function, X, KERNEL) == pytest.approx(2 * 4 * 20 * 24 * 4 * 32 * 48, rel=0.02)


def test_every_turn_of_a_scan_counts():
    def chain(x):
        return lax.scan(lambda x, _: (x @ x, None), x, length=5)[0]

    assert flops_of(chain, np.ones((7, 7), np.float32)) == 5 * 2 * 7**3
