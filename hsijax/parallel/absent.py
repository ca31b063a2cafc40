"""Compile for TPUs that are not there, with the real compiler in a process of its own."""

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
from hsijax.parallel.chips import Slice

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


def devices_of(rented: Slice) -> list[jax.Device]:
    """They hold no arrays. Programs are lowered for them from shapes."""
    from jax.experimental.topologies import get_topology_desc

    options: dict[str, Any] = {"chip_config_name": "megacore"} if len(rented.shape) == 3 else {}
    options["chips_per_host_bounds"] = (2, 2, 1) if rented.chips > 1 else (1, 1, 1)
    topology = f"{rented.generation}:{'x'.join(map(str, rented.shape))}"
    return get_topology_desc(topology, "tpu", **options).devices
