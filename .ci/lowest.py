"""Print the lowest version of each dependency that pyproject.toml allows, as constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["label"]:
    name, version = re.split(">=|[,;]", requirement)[:2]
    print(f"{name}=={version}")
