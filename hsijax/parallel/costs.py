"""What a compiler says that a program will take, and what a device says when it is too much."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax

from hsijax.errors import InputError

_CYCLES = re.compile(r'"estimated_cycles":"(\d+)"')
# The wordings of the TPU's compiler, and of an allocator.
_AMOUNT = re.compile(r"(?:\(|Used |allocate |allocating |size=)(\d[\d.]*) ?([KMGT]?)(?:i?B|\b)")


class Cost(NamedTuple):
    """Of one call on one device. Flops and cycles count the body of a loop once."""

    memory: int  # bytes, with its arguments and its code
    flops: float
    cycles: int  # 0 but for a TPU
    refused: bool = False  # by the compiler, for lack of memory; only ``memory`` is then known

    def fits(self, available: int) -> bool:
        return self.memory <= available and not self.refused


def cost_of(compiled: Any) -> Cost:
    held = compiled.memory_analysis()
    arrays = held.argument_size_in_bytes + held.output_size_in_bytes - held.alias_size_in_bytes
    memory = arrays + held.temp_size_in_bytes + held.generated_code_size_in_bytes
    flops = (compiled.cost_analysis() or {}).get("flops", 0.0)
    return Cost(memory, flops, sum(map(int, _CYCLES.findall(compiled.as_text() or ""))))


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
