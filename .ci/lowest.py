"""Print the lowest version of each dependency that pyproject.toml allows, as constraints."""

import re
import tomllib
from pathlib import Path

for requirement in tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]:
    name, version = re.split(">=|[,;]", requirement)[:2]
    print(f"{name}=={version}")
