"""``--import``: run a file of the user's, so that its stages are registered."""

import importlib.util
import sys
import traceback
from collections.abc import Iterable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Annotated

from hsijax.cli.common.options import valued
from hsijax.errors import InputError
from hsijax.paths import as_argument

Imports = Annotated[
    list[Path] | None,
    valued("FILE.py", "Run this file first, to register your own stages. Repeatable.", "--import"),
]
#: The files that have been run, as they were given.
imported: list[Path] = []


def import_files(paths: Iterable[Path] | None) -> None:
    """Each is run once, and may import the files beside it."""
    for path in paths or ():
        if not path.is_file():
            raise InputError(f"--import needs a Python file, and there is none at {path}.")
        whole = str(path.resolve())
        if whole not in (
            vars(module).get("__file__") for module in [*sys.modules.values()] if module
        ):
            _run(path, whole)
        imported.append(path)


def as_words() -> list[str]:
    """The options that another command needs for the same stages."""
    return [word for path in imported for word in ("--import", as_argument(path))]


def _run(path: Path, whole: str) -> None:
    name = path.stem
    if not name.isidentifier() or name in sys.modules or importlib.util.find_spec(name):
        name = f"_imported_{len(imported)}"  # so that it hides no other module
    spec = importlib.util.spec_from_file_location(name, whole, loader=SourceFileLoader(name, whole))
    assert spec and spec.loader
    sys.path.append(str(Path(whole).parent))
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == whole]
        where = f", at line {lines[-1]}" if lines else ""
        raise InputError(
            f"{path} cannot be imported{where}: {type(error).__name__}: {error}"
        ) from error
