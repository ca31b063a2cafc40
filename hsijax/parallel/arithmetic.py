"""Count a function's arithmetic from its shapes.

A GPU's compiler hands products and convolutions to cuBLAS and cuDNN, and counts none of them.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import jaxprs_in_params


def flops_of(function: Callable[..., Any], *arguments: Any) -> float:
    """Two for each multiply-add of a product or a convolution, on one device of an accelerator.

    Other operations are not counted. The body of a ``while_loop`` counts once.
    """
    return _total(jax.make_jaxpr(function)(*arguments).jaxpr)


def _total(jaxpr: Any) -> float:
    return sum(map(_of_equation, jaxpr.eqns))


def _of_equation(equation: Any) -> float:
    name, settings = equation.primitive.name, equation.params
    if name == "cond":  # of a choice by platform, the last branch is a GPU's
        return _total(settings["branches"][-1].jaxpr)
    if name not in ("dot_general", "conv_general_dilated", "convolve"):
        return settings.get("length", 1) * sum(map(_total, jaxprs_in_params(settings)))
    kernel, (result,) = equation.invars[1].aval, equation.outvars
    if name == "dot_general":
        terms = math.prod(kernel.shape[axis] for axis in settings["dimension_numbers"][0][1])
    elif name == "convolve":
        terms = kernel.size / kernel.shape[-1]
    else:  # the zeros between the pixels of a dilated input cost nothing
        outputs = kernel.shape[settings["dimension_numbers"].rhs_spec[0]]
        terms = kernel.size / outputs / math.prod(settings["lhs_dilation"])
    return 2.0 * result.aval.size * terms
