"""Commands in processes of their own, with several devices or as two hosts."""

import os
import socket
import subprocess
import sys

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
    return subprocess.Popen(
        [sys.executable, "-c", ON_LOOPBACK.format(first), *map(str, words)],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)} | environment,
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
        return [finish(process, status) for process in processes]
    finally:
        processes[1].kill()
