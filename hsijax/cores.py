"""The cores that this process may use. JAX is not imported, so that readers of files can ask."""

import os


def core_count(most: int = 8) -> int:
    """For work on the host, whatever the devices are."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, most)
