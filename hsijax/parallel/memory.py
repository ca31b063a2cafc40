"""A process's budget of memory, and its share of an NVIDIA card that other programs use too."""

import ctypes
import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from hsijax.errors import InputError

DEFAULT_MEMORY = "2GB"
_RESIDENT = 700 * 10**6  # the interpreter, JAX, GDAL and the compiled programs
_TRIM_FROM, _MAP_FROM, _MOST_MAPS, _MOST_HEAPS = -1, -3, -4, -8  # options of glibc's `mallopt`


def parse_memory(memory: int | str) -> int:
    """Bytes, from a number of them or from text such as ``500MB``, ``2G`` or ``1.5 GiB``."""
    if isinstance(memory, int) and memory > 0:
        return memory
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b)", str(memory).strip().lower())
    if not match or float(match[1]) == 0:
        raise InputError(
            f"'{memory}' is not an amount of memory. Write, for example, 500MB or 2GB."
        )
    power = " kmgt".index(match[2] or " ")
    return math.ceil(float(match[1]) * (1024 if match[3] else 1000) ** power)


def physical_bytes() -> int:
    """All of the host's memory, or a container's limit if that is less."""
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):  # there is no such file, or it says "max"
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def working_bytes(memory: int) -> int:
    """What is left of a process's budget for arrays."""
    return max(memory - _RESIDENT, memory // 4)


def budget_for(working: int) -> int:
    """A process's budget that leaves so many bytes for arrays."""
    return working + _RESIDENT


def tune_allocator(*, for_speed: bool) -> None:
    """It holds for the whole process, so only a command may call it.

    By default glibc gives each thread a heap, whose free end ``release_memory`` cannot reach, and
    each array of a tile fresh pages, which the system must clear. For speed, a few heaps keep all
    that is freed until ``release_memory``; with one, the compiler's threads would wait for each
    other. Otherwise large arrays are given back at once.
    """
    fast = {_TRIM_FROM: 2**31 - 1, _MOST_MAPS: 0, _MOST_HEAPS: 4}
    lean = {_TRIM_FROM: 32 * 10**6, _MAP_FROM: 8 * 10**6, _MOST_HEAPS: 2}
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in (fast if for_speed else lean).items():
            tune(option, value)


def release_memory() -> None:
    """glibc keeps what the compiler and finished threads have freed, some 300 MB, until asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def allocate_as_needed() -> None:
    """Keep JAX from reserving 75 % of the card. It has no effect once JAX has started."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def unclaimed_bytes(number: int) -> int | None:
    """A card's memory that no process holds, by CUDA's driver. ``None`` if that cannot say."""
    driver, card, context = ctypes.CDLL("libcuda.so.1"), ctypes.c_int(), ctypes.c_void_p()
    free, total = ctypes.c_size_t(), ctypes.c_size_t()
    # Each call gives 0 on success. The primary context is the one that JAX uses.
    if driver.cuDeviceGet(ctypes.byref(card), number):
        return None
    if driver.cuDevicePrimaryCtxRetain(ctypes.byref(context), card):
        return None
    failed = driver.cuCtxPushCurrent_v2(context)
    if not failed:
        failed = driver.cuMemGetInfo_v2(ctypes.byref(free), ctypes.byref(total))
        driver.cuCtxPopCurrent_v2(ctypes.byref(context))
    driver.cuDevicePrimaryCtxRelease_v2(card)
    return None if failed else free.value
