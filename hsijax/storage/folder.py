"""The one protocol by which every folder is written.

A run holds its folder with ``locked``. It goes on with earlier work only if ``require_same`` lets
it, and replaces only what the folder's ``Record`` lists. Its results are ``staged``, so that they
appear whole or not at all. ``output_folder`` is all of that for a run with nothing to resume.
"""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hsijax.errors import InputError, listing, warn
from hsijax.manifests import stored_json
from hsijax.places import Place, is_local, refuse_address
from hsijax.storage.fingerprints import fingerprint
from hsijax.storage.record import RECORD, Files, Record

_WORK, _LOCK = ".hsijax-partial", ".hsijax-lock"
_NEW, _PLAN = "new", "plan.json"  # inside the first


@contextmanager
def output_folder(target: Path, names: Sequence[str], *, overwrite: bool) -> Iterator[Path]:
    """``names`` are the entries that the run may write, and the last of them is its marker."""
    with locked(target):
        refuse_results(target, names, overwrite=overwrite)
        with staged(target, names[-1]) as folder:
            yield folder


@contextmanager
def locked(folder: Place) -> Iterator[None]:
    """Hold the folder against other runs, and complete any moves that a kill has interrupted."""
    if not is_local(folder):  # a bucket has no locks, and moves nothing
        yield
        return
    with file_lock(folder, _LOCK):
        _complete(folder)
        yield


@contextmanager
def staged(target: Path, marker: str) -> Iterator[Path]:
    """Yield a hidden folder to write in. On success its files replace those of an earlier run.

    The ``marker`` is removed first and written last, so a folder that has it is whole.
    """
    work = target / _WORK
    try:
        (work / _NEW).mkdir(parents=True)
        yield work / _NEW
        written = sorted(path for path in (work / _NEW).rglob("*") if path.is_file())
        files = {p.relative_to(work / _NEW).as_posix(): [fingerprint(p)] for p in written}
        Record(target, marker).require_own([*files])  # the run may have taken hours
        (work / _PLAN).write_text(json.dumps({"marker": marker, "files": files}))
    except BaseException:
        shutil.rmtree(work, ignore_errors=True)
        raise
    _complete(target)


def refuse_results(target: Path, names: Sequence[str], *, overwrite: bool) -> None:
    """Refuse finished results, unless ``overwrite``, and any file that is not the run's own."""
    record = Record(target, names[-1])
    if record.is_finished and not overwrite:
        raise InputError(
            f"{target} already holds results. Choose another folder, or add `overwrite=True` to "
            "replace them."
        )
    record.require_own(names)


def require_same(folder: Place, what: str, changes: Sequence[str]) -> None:
    """Refuse to resume ``what`` the folder holds, such as "a sweep", if there are ``changes``."""
    if changes:
        raise InputError(
            f"{folder} holds {what} with other settings or data: {'; '.join(changes[:8])}. Repeat "
            "them to resume it, choose another folder, or add `overwrite=True` to start again."
        )


def differences(old: object, new: object, path: str = "") -> Iterator[str]:
    """In words, how the settings of a run differ from those that a folder holds."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        for key in old:
            yield from differences(old[key], new[key], f"{path}.{key}".lstrip("."))
    elif old != new:
        was, now = (
            json.dumps(value.get("kind", list(value)) if isinstance(value, dict) else value)
            for value in (old, new)
        )
        yield f"{path} was {was}, now {now}"


def withdraw(record: Record) -> None:
    """Remove a run's results, the marker first. The caller holds the lock."""
    if edited := record.remove(sorted(record.files, key=lambda name: name != record.marker)):
        warn(
            "Of the earlier results, what has been edited is kept: "
            f"{listing(record.folder / name for name in edited)}. It does not match the new "
            "results."
        )


def complete_moves(target: Path) -> None:
    """As ``locked`` does, for a folder that is only to be read."""
    if (target / _WORK).exists():
        with file_lock(target, _LOCK):
            _complete(target)


@contextmanager
def file_lock(folder: Path, lock: str) -> Iterator[None]:
    """Make the folder, hold the file ``lock`` in it, and explain a write that fails inside.

    The system frees the lock after a kill. Folders made here go again if they stay empty.
    """
    refuse_address(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder. Choose another output folder.")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / lock, timeout=0, thread_local=False):
            try:
                yield
            finally:
                with suppress(OSError):
                    (folder / lock).unlink()
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Writing to {folder} failed: {error.strerror or error}. Free some space or choose "
            "another folder, and run the command again."
        ) from error
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _complete(target: Path) -> None:
    work = target / _WORK
    if plan := stored_json(work / _PLAN):
        _publish(work / _NEW, Record(target, plan["marker"]), plan["files"])
        (work / _PLAN).unlink()
    shutil.rmtree(work, ignore_errors=True)
    for draft in target.glob(f".{RECORD}.*.partial"):
        draft.unlink()


def _publish(source: Path, record: Record, files: Files) -> None:
    """All old files go before the first new one comes. After a kill it can be called again."""
    waiting = [name for name in files if (source / name).exists()]
    if len(waiting) == len(files):
        record.require_own(waiting)
        withdraw(record)
        record.files |= files
        record.save()
    for name in sorted(waiting, key=lambda name: name == record.marker):
        if (record.folder / name).exists():  # put there after a kill
            record.require_own([name])
        (record.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(record.folder / name)
