"""Run the command line as a user would, and measure the whole process."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

# A small process stands in between, as a child's peak starts from that of whoever forked it.
_PARENT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Usage(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of resident memory


class Finished(NamedTuple):
    usage: Usage
    cpu_seconds: float
    errors: str


def hsijax_command(*arguments: Any, cache: Path | None = None) -> Usage:
    return hsijax_process(*arguments, **({"HSIJAX_CACHE": cache} if cache else {})).usage


def hsijax_process(*arguments: Any, **environment: Any) -> Finished:
    return python_process("-m", "hsijax", *arguments, **environment)


def python_process(*arguments: Any, cwd: Path | None = None, **environment: Any) -> Finished:
    env = os.environ | {name: str(value) for name, value in environment.items()}
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _PARENT, *command],
        capture_output=True,
        text=True,
        check=False,
        cwd=cwd,
        env=env,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    unit = 1 if sys.platform == "darwin" else 1024
    cpu, peak = map(float, done.stdout.split()[-2:])
    return Finished(Usage(time.perf_counter() - start, peak * unit / 1e9), cpu, done.stderr)
