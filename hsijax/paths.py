"""Temporary folders, and other names for the paths that a library cannot take."""

import os
import re
import shutil
import tempfile
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path

_alive: "weakref.WeakSet[TemporaryFolder]" = weakref.WeakSet()


class TemporaryFolder:
    """Is removed with its last reference, or at exit."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="hsijax-"))
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        _alive.add(self)


def remove_temporary_folders() -> None:
    """For a process that is about to end without Python's own cleaning up."""
    for folder in list(_alive):
        folder.remove()


def plain_path(path: Path, marks: str = "", *, apart: bool = False) -> Path:
    """The absolute path, or a link to it that is UTF-8 and holds none of ``marks``.

    The files beside it are still found beside the link. A file yet to be made needs a plain name.
    With ``apart`` it is always a link, and whatever is written beside it stays out of its folder.
    """
    path, odd = path.absolute(), re.compile(f"[\ud800-\udfff{re.escape(marks)}]")
    if not (apart or odd.search(str(path))):
        return path

    def spelled(name: str) -> str:
        return odd.sub(lambda found: f"%{os.fsencode(found[0]).hex()}", name)

    links = _links_to(path.parent).path
    wanted = {links / "folder": path.parent}
    if apart := apart or bool(odd.search(path.name)):
        wanted = {links / "files" / spelled(entry.name): entry for entry in path.parent.iterdir()}
    (links / "files").mkdir(exist_ok=True)
    for link, target in wanted.items():
        with suppress(FileExistsError):
            link.symlink_to(target)
    return links / ("files" if apart else "folder") / spelled(path.name)


@cache
def _links_to(folder: Path) -> TemporaryFolder:
    return TemporaryFolder()


def as_argument(path: Path) -> str:
    """So that a command does not take it for an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)
