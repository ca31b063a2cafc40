"""Unpack zip, tar and gzip files into a temporary folder, within limits."""

import bz2
import gzip
import lzma
import tarfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from hsijax.errors import InputError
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
        try:
            _unpack(path, folder.path, _Budget.of(path))
        except BaseException:
            folder.remove()
            raise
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
        with _explained(path), zipfile.ZipFile(path) as archive:
            _Budget.of(path, free).require(archive)


@dataclass
class _Budget:
    """What is left for an archive and all those in it."""

    path: Path
    limit: int
    size: int = 0
    members: int = 0

    @classmethod
    def of(cls, path: Path, free: int = 0) -> "_Budget":
        return cls(path, max(free, FREE_BYTES, MAX_RATIO * path.stat().st_size))

    def require(self, archive: zipfile.ZipFile) -> None:
        self.check(sum(member.file_size for member in archive.infolist()), len(archive.infolist()))

    def check(self, size: int, members: int = 0) -> None:
        if self.size + size > self.limit:
            raise self.refusal(f"unpacks to more than {self.limit >> 20:,} MB")
        if self.members + members > MAX_MEMBERS:
            raise self.refusal(f"holds more than {MAX_MEMBERS:,} files")

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} {cause}, which is the limit for this archive. If you trust it, unpack "
            "it yourself and give its content."
        )


def _unpack(path: Path, target: Path, budget: _Budget, depth: int = 1) -> None:
    if depth > MAX_ARCHIVES:
        raise budget.refusal(f"nests more than {MAX_ARCHIVES} archives")
    written = []
    with _explained(budget.path):
        for name, stream in _members(path, budget):
            parts = PurePosixPath(name.replace("\\", "/")).parts
            if not parts or parts[0].startswith("/") or ".." in parts or parts[0][1:2] == ":":
                raise InputError(
                    f"{budget.path} holds '{name}', which would lie outside the folder that it is "
                    "unpacked in. Pack the files again."
                )
            if len(parts) > MAX_FOLDERS:
                raise budget.refusal(f"nests more than {MAX_FOLDERS} folders")
            written.append(file := target.joinpath(*parts))
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("wb") as output:
                while chunk := stream.read(2**20):
                    budget.check(len(chunk))
                    budget.size += output.write(chunk)
            budget.members += 1
    for file in dict.fromkeys(written):
        if file.suffix and is_archive(file):
            packed = file.rename(file.with_name(f".{file.name}"))
            _unpack(packed, file, budget, depth + 1)
            packed.unlink()


def _members(path: Path, budget: _Budget) -> Iterator[tuple[str, IO[bytes]]]:
    """Plain files only: a link could lead anywhere."""
    start = read_start(path, 8)
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            budget.require(archive)
            for member in archive.infolist():
                if member.flag_bits & 1:
                    raise InputError(f"{budget.path} needs a password. Unpack it yourself.")
                if not member.filename.endswith(("/", "\\")):
                    with archive.open(member) as stream:
                        yield member.filename, stream
        return
    opener = next((o for mark, o in _STREAMS.items() if start.startswith(mark)), open)
    with opener(path, "rb") as stream:
        is_tar = stream.read(262)[257:] == b"ustar"
        stream.seek(0)
        if not is_tar:
            yield path.stem.lstrip("."), stream
            return
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            for count, entry in enumerate(tar):
                budget.check(entry.size, max(count - budget.members, 1))
                if entry.isfile() and (content := tar.extractfile(entry)):
                    yield entry.name, content


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"{path} cannot be unpacked: {error}. Unpack it yourself.") from None
    except (*_DAMAGE, OSError) as error:
        remedy = "It is damaged or cut short: copy it again."
        if isinstance(error, OSError) and error.errno:
            remedy = "Unpack it yourself, or set TMPDIR to a folder with more room."
        raise InputError(f"{path} cannot be unpacked: {error}. {remedy}") from None
