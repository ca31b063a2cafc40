"""``jax.jit`` with the options of XLA's CPU backend that suit each kind of program."""

from collections.abc import Callable
from functools import cache
from typing import Any, Literal, ParamSpec, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

from hsijax.cores import core_count
from hsijax.ops.platforms import accelerated, only_for_cpu
from hsijax.progress import stop_if_unwanted

Arguments, Result = ParamSpec("Arguments"), TypeVar("Result")
Kind = Literal["usual", "quick", "network", "block", "step", "brief"]

_QUICK = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}
_IN_CACHE = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
_BUT_CONVOLUTIONS = "LIBRARY_FUSION_TYPE_DOT,LIBRARY_FUSION_TYPE_REDUCE"
_OPTIONS: dict[Kind, dict[str, Any]] = {
    "usual": {},
    # Its time goes to compiling, or to libraries. The older code generator, which only JAX 0.10
    # has, compiles in half the time: `classify` with an empty cache takes an eighth less.
    "quick": _QUICK,
    "brief": _QUICK,
    # A network's training has hundreds of kernels, on which LLVM's later passes gain nothing.
    # The older generator's code would train up to a quarter more slowly.
    "network": {"xla_backend_optimization_level": 1},
    # It runs beside others, and is ordered so that its arrays stay in the cache.
    "block": _IN_CACHE,
    # Convolutions are left to Eigen, which unlike YNNPACK gives each of them every core.
    "step": _IN_CACHE | {"xla_cpu_experimental_ynn_fusion_type": _BUT_CONVOLUTIONS},
}


def calls_compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a function that only calls ``compiled`` ones, so that it is not compiled whole.

    Other settings and sizes then share the programs of its parts.
    """
    vars(function)["calls_compiled"] = True
    return function


@cache
def compiled(
    function: Callable[Arguments, Result], kind: Kind = "usual"
) -> Callable[Arguments, Result]:
    """``jax.jit(function)``, with the options for its ``kind`` on a CPU."""
    if getattr(function, "calls_compiled", False):
        return function
    nested = jax.jit(function)  # only an outermost program may have options
    tuned = cache(lambda: jax.jit(function, compiler_options=cpu_options(kind)))

    def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if is_traced():
            return nested(*arguments, **named)
        stop_if_unwanted()
        if accelerated():
            return nested(*arguments, **named)
        with only_for_cpu(True):
            return tuned()(*arguments, **named)

    return run


def is_traced() -> bool:
    """Whether the caller is inside ``jit``, ``vmap`` or another of JAX's transformations."""
    own = get_opaque_trace_state()
    with jax.core.eval_context():
        return own != get_opaque_trace_state()


def cpu_options(kind: Kind) -> dict[str, Any]:
    """Those of the kind's options that this JAX has. They change the speed, and no result."""
    options = _OPTIONS[kind] | {"xla_cpu_parallel_codegen_split_count": core_count()}
    return {name: value for name, value in options.items() if _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    """XLA drops options from one version to the next, and only compiling tells which."""
    try:
        _empty_program().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def _empty_program() -> jax.stages.Lowered:
    return jax.jit(lambda: None).lower()
