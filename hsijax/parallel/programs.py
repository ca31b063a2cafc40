"""``jax.jit`` with the options of XLA's CPU backend that suit each kind of program."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, reduce
from operator import or_
from pathlib import Path
from typing import Literal, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state
from jaxtyping import PyTree

from hsijax.cores import core_count
from hsijax.ops.platforms import accelerated, only_for_cpu
from hsijax.parallel import traces
from hsijax.parallel.memory import release_memory
from hsijax.progress import stop_if_unwanted

Function = TypeVar("Function", bound=Callable[..., PyTree])
Option = bool | int | str
Kind = Literal["usual", "quick", "tiny", "filter", "network", "block", "step"]

_IN_CACHE: dict[str, Option] = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
# The older code generator, which only JAX 0.10 has, compiles in half the time.
_QUICK: dict[str, Option] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
}
_WIDE: dict[str, Option] = {"xla_cpu_prefer_vector_width": 512}
_BUT_CONVOLUTIONS = "LIBRARY_FUSION_TYPE_DOT,LIBRARY_FUSION_TYPE_REDUCE"
_OPTIONS: dict[Kind, dict[str, Option]] = {
    "usual": {},
    # Its time goes to compiling, or to libraries.
    "quick": _QUICK,
    # It has many steps on few values, which take milliseconds even without LLVM's optimiser.
    "tiny": _QUICK | {"xla_backend_optimization_level": 0},
    # A filter's loops take up to a third less time in vectors of 512 bits, where a CPU has them.
    "filter": _WIDE,
    # A network's training has hundreds of kernels, on which LLVM's later passes gain nothing.
    # The older generator's code would train up to a quarter more slowly.
    "network": {"xla_backend_optimization_level": 1},
    # It runs beside others, and is ordered so that its arrays stay in the cache.
    "block": _IN_CACHE | _WIDE,
    # Convolutions are left to Eigen, which unlike YNNPACK gives each of them every core.
    "step": _IN_CACHE | {"xla_cpu_experimental_ynn_fusion_type": _BUT_CONVOLUTIONS},
}
_CODE = b" r-xp 00000000 00:00 0 "  # a memory map that is executable, and of no file
_SMALL = 2**15  # pixels
_MAPS_A_KERNEL = 3  # its code, its constants and its data


def calls_compiled(function: Function) -> Function:
    """Mark a function that only calls ``compiled`` ones, so that it is not compiled whole.

    Other settings and sizes then share the programs of its parts.
    """
    vars(function)["calls_compiled"] = True
    return function


@cache
def compiled(function: Callable[..., PyTree], kind: Kind = "usual") -> Callable[..., PyTree]:
    """``jax.jit(function)``, with the options for its ``kind`` on a CPU."""
    if getattr(function, "calls_compiled", False):
        return function
    nested = jax.jit(function)  # only an outermost program may have options
    tuned = cache(lambda: traces.jit(function, cpu_options(kind)))

    def run(*arguments: PyTree) -> PyTree:
        if is_traced():
            return nested(*arguments)
        stop_if_unwanted()
        if accelerated():
            return nested(*arguments)
        with only_for_cpu(True):
            return tuned()(*arguments)

    return run


def kind_for(pixels: int, small: Kind = "quick", large: Kind = "filter") -> Kind:
    """On a small tile, a program compiles for longer than it runs."""
    return small if pixels <= _SMALL else large


def is_traced() -> bool:
    """Whether the caller is inside ``jit``, ``vmap`` or another of JAX's transformations."""
    own = get_opaque_trace_state()
    with jax.core.eval_context():
        return own != get_opaque_trace_state()


def forget_if_crowded() -> None:
    """Drop the compiled programs once they hold half of the memory maps that Linux grants.

    JAX keeps those of every shape, and on a CPU each size of cube takes hundreds of maps. With
    none left, the compiler crashes the process.
    """
    with suppress(OSError):  # other systems have no such files
        kernels = Path("/proc/self/maps").read_bytes().count(_CODE)
        if _MAPS_A_KERNEL * kernels > int(Path("/proc/sys/vm/max_map_count").read_bytes()) // 2:
            jax.clear_caches()
            release_memory()


def cpu_options(kind: Kind) -> dict[str, Option]:
    """Those that this JAX has. They change the speed, and no result."""
    options = _OPTIONS[kind] | {"xla_cpu_parallel_codegen_split_count": core_count()}
    every = reduce(or_, _OPTIONS.values(), {"xla_cpu_parallel_codegen_split_count": 1})
    return options if are_known(*every.items()) else dict(filter(are_known, options.items()))


@cache
def are_known(*options: tuple[str, Option]) -> bool:
    """XLA drops options from one version to the next, and only compiling tells which."""
    try:
        jax.jit(_nothing, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _nothing() -> None:
    """One function for all trials of an option, so that it is lowered once."""
