"""Folders on a disk or in a bucket, written with no renaming of a folder.

A bucket has no such renaming, even when it is mounted. So a folder counts as finished once one
file, its manifest, is there: that is written last, and removed first.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Union

from hsijax.errors import InputError, silenced

if TYPE_CHECKING:
    from etils import epath
    from typing_extensions import TypeIs

#: On a disk, or in a bucket.
Place = Union[Path, "epath.Path"]
# One slash may be missing, as `Path` drops it. One letter is a drive of Windows.
_ADDRESS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/+(.*)", re.DOTALL)


def place(address: str | Path) -> Place:
    """A local path, or a ``gs://`` address."""
    if not (found := _ADDRESS.fullmatch(str(address))):
        return Path(address)
    if found[1] != "gs":
        raise InputError(
            f"{found[1]}://{found[2]} is an address that hsijax does not support. Give a local "
            "path or a gs:// address, or mount the storage as a folder."
        )
    if not found[2]:
        raise InputError("gs:// names no bucket. Write gs://BUCKET/FOLDER.")
    if re.search(r"[][*?#]", found[2]):  # the client would delete whatever else they match
        raise InputError(f"gs://{found[2]} holds one of [ ] * ? #. Choose a name without them.")
    from etils import epath

    return epath.Path(f"gs://{found[2]}")


def refuse_address(path: str | Path, where: str = "this file or folder") -> None:
    if found := _ADDRESS.fullmatch(str(path)):
        raise InputError(
            f"{found[1]}://{found[2]} is an address, and a local path is needed for {where}. "
            "Only a pretraining's folder and its weights may be in a gs:// bucket. Copy the "
            "files, or mount the storage as a folder."
        )


def is_local(where: Place) -> "TypeIs[Path]":
    return isinstance(where, Path)


def write_whole(path: Place, content: bytes | str) -> None:
    """Whole or not at all, as a bucket's objects always are, even if the machine stops."""
    content = content.encode() if isinstance(content, str) else content
    if not is_local(path):
        path.write_bytes(content)
        return
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def entries(folder: Place) -> list[Place]:
    with suppress(FileNotFoundError):
        return sorted(entry for entry in folder.iterdir() if entry.name)
    return []


def remove(folder: Place) -> None:
    if is_local(folder):
        shutil.rmtree(folder, ignore_errors=True)
    elif folder.exists():
        folder.rmtree()


def remove_if_empty(folder: Place) -> None:
    """The drafts that a kill has left of ``write_whole`` go too. A bucket has neither."""
    if is_local(folder):
        with suppress(OSError):
            for draft in folder.glob(".*.[0-9]*.partial"):
                draft.unlink()
            folder.rmdir()


def copy_files(source: Place, target: Place, names: Iterable[str]) -> None:
    """In their order, unless the two folders are one. The names may hold slashes."""
    for name in names if str(source) != str(target) else ():
        if is_local(target):
            (target / name).parent.mkdir(parents=True, exist_ok=True)
        with (source / name).open("rb") as reader, (target / name).open("wb") as writer:
            shutil.copyfileobj(reader, writer, 2**24)


@contextmanager
def workbench(folder: Place) -> Iterator[Path]:
    """A local folder for libraries that know no other: ``folder`` itself, or a temporary one."""
    if is_local(folder):
        yield folder
    else:
        with tempfile.TemporaryDirectory(prefix="hsijax-") as name:
            yield Path(name)


@contextmanager
def reached(folder: Place) -> Iterator[None]:
    """Explain what a bucket's client raises inside."""
    if is_local(folder):
        yield
        return
    from aiohttp import ClientError
    from gcsfs.retry import HttpError
    from google.auth.exceptions import GoogleAuthError

    try:
        with silenced("gcsfs"):
            yield
    except (OSError, ClientError, HttpError, GoogleAuthError) as error:
        raise InputError(
            f"Using {folder} failed: {type(error).__name__}: {error}. Check that the bucket exists "
            "and that your credentials reach it, and run the command again."
        ) from error
