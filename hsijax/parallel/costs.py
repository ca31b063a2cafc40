"""The memory and arithmetic of a program, what a chip offers, and what it says when full."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax
from jax.core import ShapedArray
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params
from jaxtyping import PyTree

from hsijax.errors import InputError

_CYCLES = re.compile(r'"estimated_cycles":"(\d+)"')
# The wordings of the TPU's compiler, and of an allocator.
_AMOUNT = re.compile(r"(?:\(|Used |allocate |allocating |size=)(\d[\d.]*) ?([KMGT]?)(?:i?B|\b)")


class Chip(NamedTuple):
    """An accelerator, by its maker's data sheet."""

    peak: float  # FLOP/s in bfloat16, without sparsity
    memory: int = 0  # bytes that a program may use, as the TPU's compiler has them
    clock: float = 0  # cycles a second


#: By the start of JAX's ``device_kind``. The longest match counts.
CHIPS = {
    "TPU v4": Chip(275e12, int(30.75 * 2**30), 1.05e9),
    "TPU v5 lite": Chip(197e12, int(15.75 * 2**30), 1.5e9),
    "TPU v5": Chip(459e12, int(95.74 * 2**30), 1.75e9),
    "TPU v6 lite": Chip(918e12, int(31.25 * 2**30), 1.75e9),
    "NVIDIA A100": Chip(312e12),
    "NVIDIA H100 80GB HBM3": Chip(989e12),  # the SXM form
    "NVIDIA H200": Chip(989e12),
    "NVIDIA H200 NVL": Chip(835e12),
}


def chip_of(kind: str) -> Chip | None:
    matches = [name for name in CHIPS if kind.startswith(name)]
    return CHIPS[max(matches, key=len)] if matches else None


class Cost(NamedTuple):
    """Of one call on one device. Flops and cycles count the body of a loop once."""

    memory: int  # bytes, with its arguments and its code
    flops: float
    cycles: int  # 0 but for a TPU
    refused: bool = False  # by the compiler, for lack of memory; only ``memory`` is then known

    def fits(self, available: int) -> bool:
        return self.memory <= available and not self.refused


def cost_of(compiled: jax.stages.Compiled) -> Cost:
    held = compiled.memory_analysis()
    assert held is not None
    arrays = held.argument_size_in_bytes + held.output_size_in_bytes - held.alias_size_in_bytes
    memory = arrays + held.temp_size_in_bytes + held.generated_code_size_in_bytes
    flops = (compiled.cost_analysis() or {}).get("flops", 0.0)
    return Cost(memory, flops, sum(map(int, _CYCLES.findall(compiled.as_text() or ""))))


def flops_of(function: Callable[..., PyTree], *arguments: PyTree) -> float:
    """Two for each multiply-add of a product or a convolution, on one device of an accelerator.

    Other operations are not counted. The body of a ``while_loop`` counts once. It counts from the
    shapes, since a GPU's compiler counts nothing that it hands to cuBLAS and cuDNN.
    """
    return _total(jax.make_jaxpr(function)(*arguments).jaxpr)


def _total(jaxpr: Jaxpr) -> float:
    return sum(map(_of_equation, jaxpr.eqns))


def _of_equation(equation: JaxprEqn) -> float:
    name, settings = equation.primitive.name, equation.params
    if name == "cond":  # of a choice by platform, the last branch is a GPU's
        return _total(settings["branches"][-1].jaxpr)
    if name not in ("dot_general", "conv_general_dilated", "convolve"):
        return settings.get("length", 1) * sum(map(_total, jaxprs_in_params(settings)))
    kernel, result = equation.invars[1].aval, equation.outvars[0].aval
    assert isinstance(kernel, ShapedArray) and isinstance(result, ShapedArray)
    if name == "dot_general":
        terms = math.prod(kernel.shape[axis] for axis in settings["dimension_numbers"][0][1])
    elif name == "convolve":
        terms = kernel.size / kernel.shape[-1]
    else:  # the zeros between the pixels of a dilated input cost nothing
        outputs = kernel.shape[settings["dimension_numbers"].rhs_spec[0]]
        terms = kernel.size / outputs / math.prod(settings["lhs_dilation"])
    return 2.0 * result.size * terms


def out_of_memory(error: BaseException) -> bool:
    """Whether a compiler or a device refused for lack of memory."""
    return any(words in str(error) for words in ("RESOURCE_EXHAUSTED", "Out of memory"))


@contextmanager
def within_memory(work: str, remedy: str) -> Iterator[None]:
    """Explain a device's running out of memory inside."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if isinstance(error, InputError) or not out_of_memory(error):
            raise
        cause = str(error).splitlines()[0]
        raise InputError(f"{work} does not fit the device's memory ({cause}). {remedy}") from error


def bytes_refused(error: BaseException) -> int:
    """What such an error says was needed, or 0."""
    found = _AMOUNT.search(str(error))
    return int(float(found[1]) * 1024 ** " KMGT".index(found[2] or " ")) if found else 0
