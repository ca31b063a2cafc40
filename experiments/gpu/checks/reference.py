"""The CPU's side of a check."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from experiments.gpu.workers import ON_CPU, QUICK_COMPILER, Worker
from hsijax import HsijaxWarning

Found = TypeVar("Found")
_cpu: Worker | None = None


def beside_cpu(
    own: Callable[[], Found], function: Callable[..., Any], *arguments: Any
) -> tuple[Found, Any]:
    """``own()`` here, and meanwhile ``function(*arguments)`` on the CPU's own path."""
    global _cpu
    if not (_cpu and _cpu.alive):
        _cpu = Worker(ON_CPU | QUICK_COMPILER)
        _cpu.call(warnings.simplefilter, "ignore", HsijaxWarning)
    _cpu.begin(function, *arguments)
    try:
        return own(), _cpu.result()
    except BaseException:
        _cpu.close()  # or the next check might get this one's result
        raise
