"""The choice between the CPU's way and the accelerator's."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import jax
from jax import lax
from jaxtyping import PyTree

# A context of JAX's is part of the key of every trace, so programs of the two ways never mix.
_forced = jax.make_user_context(os.environ.get("HSIJAX_ACCELERATOR_PATH", "0") not in ("", "0"))
#: True while a program is traced that only a CPU will run. The other forms then need no tracing.
only_for_cpu = jax.make_user_context(False)


@contextmanager
def accelerator_path(forced: bool = True) -> Iterator[None]:
    """Take every kernel, batch and transfer of an accelerator, on CPU devices too.

    It is slower there, and serves to test that path or to compile it for a chip that is absent. It
    holds for all threads. ``HSIJAX_ACCELERATOR_PATH=1`` in the environment does the same.
    """
    before = _forced.get_global()
    _forced.set_global(forced)
    try:
        yield
    finally:
        _forced.set_global(before)


def accelerated() -> bool:
    """Whether work is arranged for an accelerator."""
    return _forced.value or jax.default_backend() != "cpu"


def by_platform(
    *arrays: PyTree, cpu: Callable[..., PyTree], other: Callable[..., PyTree]
) -> PyTree:
    """One of two equal functions, chosen once the platform of the caller's program is known."""
    if _forced.value:
        return other(*arrays)
    if only_for_cpu.value:
        return cpu(*arrays)
    return lax.platform_dependent(*arrays, cpu=cpu, default=other)
