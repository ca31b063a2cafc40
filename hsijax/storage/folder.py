"""Results appear whole or not at all, and replace earlier ones only when asked."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hsijax.errors import InputError
from hsijax.places import refuse_address

_WORK, _LOCK = ".hsijax-partial", ".hsijax-lock"
# Both kinds of result have a report.html, so neither may overwrite the other.
_MARKERS = {"report.json": "a map", "sweep.json": "a sweep"}


@contextmanager
def output_folder(target: Path, names: Sequence[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to write in. On success its entries move into ``target``.

    ``names`` are all the entries that count as results. The last is moved last, so its presence
    marks a finished run. Nothing else in ``target`` is touched. The move is journalled: if a kill
    interrupts it, the next run in the folder completes it.
    """
    work = target / _WORK
    with locked(target):
        try:
            _publish(work, target, names)
            refuse_results(target, names, overwrite=overwrite)
            shutil.rmtree(work, ignore_errors=True)
            (work / "new").mkdir(parents=True)
            yield work / "new"
            (work / "new").rename(work / "ready")
            _publish(work, target, names)
        finally:
            if not (work / "ready").exists() and not (work / "moving").exists():
                shutil.rmtree(work, ignore_errors=True)


def complete_moves(target: Path, names: Sequence[str]) -> None:
    """Finish what ``output_folder`` was moving into place when its run was killed."""
    if (target / _WORK).exists():
        with locked(target):
            _publish(target / _WORK, target, names)
            shutil.rmtree(target / _WORK, ignore_errors=True)


@contextmanager
def locked(folder: Path, lock: str = _LOCK) -> Iterator[None]:
    """Make the folder, hold it against other runs, and explain a write that fails inside.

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


def refuse_results(target: Path, names: Sequence[str], *, overwrite: bool) -> None:
    for marker, kind in _MARKERS.items():
        if marker not in names and "report.html" in names and (target / marker).exists():
            raise InputError(f"{target} holds the results of {kind}. Choose another folder.")
    if (found := [name for name in names if (target / name).exists()]) and not overwrite:
        raise InputError(
            f"{target} already holds results ({', '.join(found)}). Choose another folder, or add "
            "--overwrite to replace them."
        )


def differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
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


def _publish(work: Path, target: Path, names: Sequence[str]) -> None:
    """Move the old results aside, then the new ones in. Each step can be repeated."""
    if (work / "ready").exists():
        (work / "old").mkdir(exist_ok=True)
        for name in reversed(names):
            if (target / name).exists():
                (target / name).rename(work / "old" / name)
        (work / "ready").rename(work / "moving")
    if (work / "moving").exists():
        for entry in sorted((work / "moving").iterdir(), key=lambda entry: entry.name == names[-1]):
            entry.replace(target / entry.name)
        (work / "moving").rmdir()
