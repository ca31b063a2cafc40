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
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Usage(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of resident memory


def hsijax_command(*arguments: Any, cache: Path | None = None) -> Usage:
    env = os.environ | ({"HSIJAX_CACHE": str(cache)} if cache else {})
    command, start = [sys.executable, "-m", "hsijax", *map(str, arguments)], time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _PARENT, *command],
        capture_output=True,
        text=True,
        check=False,
        env=env,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(time.perf_counter() - start, int(done.stdout.split()[-1]) * unit / 1e9)
