"""The last release beside this checkout, so that one run can time both."""

import subprocess
import sys
from pathlib import Path
from typing import Any

COMMIT = "d10e1ed"
ROOT = Path(__file__).parents[2]


def environments(folder: Path) -> list[dict[str, Any]]:
    """Those in which a process imports the release, and this checkout. Both get their bytecode."""
    git = "git", "-C", str(ROOT), "archive", "--prefix=release/", COMMIT, "hsijax", "params"
    archive = subprocess.run(git, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-xC", str(folder)], input=archive, check=True)
    sources = folder / "release", ROOT
    packages = [str(source / "hsijax") for source in sources]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
    return [{"PYTHONPATH": f"{source}:{ROOT}", "PYTHONSAFEPATH": 1} for source in sources]
