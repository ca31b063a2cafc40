"""Unpack zip, tar and gzip files into a temporary folder, within limits."""

import bz2
import gzip
import lzma
import tarfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from hsijax.errors import InputError, refusing
from hsijax.io.files.siblings import header_of, innermost, is_store, visible
from hsijax.paths import TemporaryFolder
from hsijax.storage.text import read_start

FREE_BYTES = 256 * 2**20  # may come out of any archive
MAX_RATIO = 200  # of more than that, to the archive's own size
MAX_MEMBERS = 100_000
MAX_ARCHIVES = 3  # inside each other
MAX_FOLDERS = 32  # inside each other
_DOCUMENTS = (".npz", ".xlsx", ".xlsm", ".ods", ".docx")  # are zip files, with readers of their own
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, ValueError)

_unpacked: "weakref.WeakValueDictionary[object, TemporaryFolder]" = weakref.WeakValueDictionary()


def is_archive(path: Path) -> bool:
    """A compressed ENVI cube is none: its header lies outside it."""
    if path.is_dir() or path.suffix.lower() in _DOCUMENTS:
        return False
    start = read_start(path, 262)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")) or start[257:] == b"ustar":
        return True
    packed = path.suffix.lower() in (".gz", ".tgz", ".bz2", ".xz")
    return packed and start.startswith(tuple(_STREAMS)) and not header_of(path)


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Path, TemporaryFolder | None]]:
    """The content of an archive, or any other path as it is; and what keeps that content on disk.

    Errors that are raised inside name the archive in place of the temporary folder.
    """
    if not is_archive(path):
        yield path, None
        return
    key = (path.resolve(), path.stat().st_size, path.stat().st_mtime_ns)
    if (folder := _unpacked.get(key)) is None:
        folder = TemporaryFolder()
        _unpack(path, folder.path)
        _unpacked[key] = folder
    content = innermost(folder.path)
    if not is_store(content) and len(entries := visible(content)) == 1:
        content = entries[0]
    try:
        yield content, folder
    except InputError as error:
        error.args = (str(error).replace(str(folder.path), str(path)),)
        raise


def check_zip(path: Path, free: int = 0) -> None:
    """Hold a zip file that a library will read, such as a workbook, to the same limits."""
    if zipfile.is_zipfile(path):
        with unpacking(path), zipfile.ZipFile(path) as archive:
            members = archive.infolist()
        _check_limits(path, sum(member.file_size for member in members), len(members), free=free)


def _check_limits(
    path: Path, size: int = 0, files: int = 0, archives: int = 0, folders: int = 0, free: int = 0
) -> None:
    most = max(free, FREE_BYTES, MAX_RATIO * path.stat().st_size)
    for count, limit, cause in (
        (size, most, f"unpacks to more than {most >> 20:,} MB"),
        (files, MAX_MEMBERS, f"holds more than {MAX_MEMBERS:,} files"),
        (archives, MAX_ARCHIVES, f"nests more than {MAX_ARCHIVES} archives"),
        (folders, MAX_FOLDERS, f"nests more than {MAX_FOLDERS} folders"),
    ):
        if count > limit:
            raise InputError(
                f"{path} {cause}, which is the limit for this archive. If you trust it, unpack "
                "it yourself and give its content."
            )


def _unpack(path: Path, target: Path) -> None:
    """An archive inside becomes a folder of its name, and counts toward the outer one's limits."""
    archives, size, files = [(path, target, 1)], 0, 0
    for archive, folder, depth in archives:
        written = set()
        with unpacking(path):
            for name, stream in _members(archive):
                member, files = PureWindowsPath(name), files + 1
                _check_limits(path, size, files, depth, len(member.parts))
                if stream is None:
                    continue
                if not member.parts or member.anchor or ".." in member.parts:
                    raise InputError(
                        f"{path} holds '{name}', which would lie outside the folder that it is "
                        "unpacked in. Pack the files again."
                    )
                written.add(file := folder.joinpath(*member.parts))
                file.parent.mkdir(parents=True, exist_ok=True)
                with file.open("wb") as output:
                    while chunk := stream.read(2**20):
                        size += output.write(chunk)
                        _check_limits(path, size)
        if depth > 1:
            archive.unlink()
        inner = [file for file in written if file.suffix and is_archive(file)]
        archives += [
            (file.rename(file.with_name(f".{file.name}")), file, depth + 1) for file in inner
        ]


def _members(path: Path) -> Iterator[tuple[str, IO[bytes] | None]]:
    """Each name, with its content if it is a plain file. A link could lead anywhere."""
    start = read_start(path, 8)
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                with archive.open(member.filename) as stream:
                    yield member.filename, None if member.filename.endswith(("/", "\\")) else stream
        return
    opener = next((o for mark, o in _STREAMS.items() if start.startswith(mark)), open)
    with opener(path, "rb") as stream:
        is_tar = stream.read(262)[257:] == b"ustar"
        stream.seek(0)
        if not is_tar:
            yield path.stem.lstrip("."), stream
            return
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            for entry in tar:
                yield entry.name, tar.extractfile(entry) if entry.isfile() else None


def unpacking(path: Path) -> AbstractContextManager[None]:
    """A password, or a method that Python lacks, gives a ``RuntimeError``."""
    remedy = "If it is cut short, copy it again. If TMPDIR is full, set it. Or unpack it yourself."
    return refusing((*_DAMAGE, OSError, RuntimeError), f"{path} cannot be unpacked", remedy)
