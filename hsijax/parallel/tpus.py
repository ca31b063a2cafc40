"""Compile for TPUs that are not there, with the real compiler in a process of its own."""

import math
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax

from hsijax.errors import HsijaxError, InputError

_FLAT = (1, 1), (2, 2), (2, 4), (4, 4), (4, 8), (8, 8), (8, 16), (16, 16)
_CUBIC = (2, 2, 1), (2, 2, 2), (2, 2, 4), (2, 4, 4), (4, 4, 4), (4, 4, 8), (4, 8, 8), (8, 8, 8)
#: The cores that a slice's name counts for each chip, and the grids in which chips are rented.
_GENERATIONS = {"v4": (2, _CUBIC), "v5e": (1, _FLAT), "v5p": (2, _CUBIC), "v6e": (1, _FLAT)}
_SLICES = {
    f"{generation}-{cores * math.prod(grid)}": (generation, grid)
    for generation, (cores, grids) in _GENERATIONS.items()
    for grid in grids
}
#: With these, libtpu asks no metadata server, claims no chip and writes no log.
_ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",
    "HSIJAX_ACCELERATOR_PATH": "1",
    "ALLOW_MULTIPLE_LIBTPU_LOAD": "true",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_LOG_DIR": "disabled",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",  # any valid one: the topology decides
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
}


def slice_named(name: str) -> str:
    """The usual name of a slice, such as ``v5e-4``."""
    if (usual := name.lower().replace("v5litepod", "v5e")) in _SLICES:
        return usual
    raise InputError(
        f"Unknown slice '{name}'. Known: {', '.join(_SLICES)}. The number of a v4 or v5p counts "
        "two cores for each chip."
    )


def require_libtpu() -> None:
    if not Path(os.environ.get("TPU_LIBRARY_PATH", "")).is_file() and not find_spec("libtpu"):
        raise InputError(
            "Compiling for a TPU needs libtpu, its compiler, but no TPU. On Linux, run: "
            'pip install "jax[tpu]" (0.7 GB). Other commands then need '
            "JAX_PLATFORMS=cpu on a machine without a TPU."
        )


def run_apart(module: str, question: str, *, paths: Sequence[str] = ()) -> str:
    """What ``python -m module`` prints for this input, where ``devices_of`` may be called."""
    command = [*without_network(), sys.executable, "-P", "-m", module]
    environment = os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join([*paths, *sys.path])}
    done = subprocess.run(command, input=question, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise HsijaxError(f"Compiling ended with status {done.returncode}:\n{done.stderr[-2000:]}")
    return done.stdout


@cache
def without_network() -> tuple[str, ...]:
    """The words before a command that leave it no route out, where the system allows that."""
    for words in (("unshare", "-n"), ("unshare", "-rn")) if shutil.which("unshare") else ():
        if not subprocess.run([*words, "true"], capture_output=True).returncode:
            return words
    return ()


def devices_of(rented: str) -> list[jax.Device]:
    """They hold no arrays. Programs are lowered for them from shapes."""
    from jax.experimental.topologies import get_topology_desc

    generation, grid = _SLICES[rented]
    options: dict[str, Any] = {"chip_config_name": "megacore"} if len(grid) == 3 else {}
    options["chips_per_host_bounds"] = (2, 2, 1) if math.prod(grid) > 1 else (1, 1, 1)
    topology = f"{generation}:{'x'.join(map(str, grid))}"
    return get_topology_desc(topology, "tpu", **options).devices
