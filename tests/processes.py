"""Commands in processes of their own, with several devices or as two hosts."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

# Gloo would bind to whatever address the machine's name has.
ON_LOOPBACK = """
import functools
from jax._src.lib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(
    _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
)
{}
from hsijax.cli import main
main()
"""


def launch(words, devices=1, first="", **environment):
    """``first`` is Python to run before the command."""
    on_cpus = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    if "HSIJAX_CACHE" in environment:  # or the tests' shared cache would take its place
        environment.setdefault("JAX_COMPILATION_CACHE_DIR", "")
    return subprocess.Popen(
        [sys.executable, "-c", ON_LOOPBACK.format(first), *map(str, words)],
        env=os.environ | on_cpus | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0):
    try:
        _, errors = process.communicate(timeout=900)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return errors


def on_two_hosts(words, devices=1, status=0, each=({}, {})):
    """``each`` has further arguments of ``launch`` for the two."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        words = [*words, "--coordinator", "{}:{}".format(*probe.getsockname()), "--processes", 2]
    processes = [launch([*words, "--process-id", k], devices, **each[k]) for k in (0, 1)]
    try:
        # Both at once, or a full pipe would hold one up.
        return list(ThreadPoolExecutor().map(finish, processes, [status] * 2))
    finally:
        for process in processes:
            process.kill()
