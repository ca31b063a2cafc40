"""Keep a process's compiled programs within what the operating system allows."""

from contextlib import suppress
from pathlib import Path

import jax

from hsijax.parallel.memory import release_memory

_LIMIT, _MAPS = Path("/proc/sys/vm/max_map_count"), Path("/proc/self/maps")
_CODE = b" r-xp 00000000 00:00 0 "  # executable, and of no file
_MAPS_A_KERNEL = 3  # its code, its constants and its data


def forget_if_crowded() -> None:
    """Drop the compiled programs once they hold half of the memory maps that Linux grants.

    JAX keeps those of every shape, and on a CPU each size of cube takes hundreds of maps. With
    none left, the compiler crashes the process.
    """
    with suppress(OSError):  # other systems have no such files
        if _MAPS_A_KERNEL * _MAPS.read_bytes().count(_CODE) > int(_LIMIT.read_bytes()) // 2:
            jax.clear_caches()
            release_memory()
