"""What a run has written into a folder. Only that is ever replaced or removed.

The record is a hidden file. It lists each run's files, with their fingerprints, under the name of
the run's *marker*: the file that says what the others are, such as ``report.json``.
"""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from hsijax.errors import InputError, listing
from hsijax.manifests import stored_json
from hsijax.places import Place, is_local, remove_if_empty, write_whole
from hsijax.storage.fingerprints import fingerprint, fingerprint_of, sidecars
from hsijax.storage.unrecorded import unrecorded_files

RECORD, FORMAT_VERSION = ".hsijax-files.json", 1
#: By name, the fingerprints that a file may have. There are two while it is being replaced.
Files = dict[str, list[str | None]]
_inputs: ContextVar[frozenset[Path]] = ContextVar("inputs", default=frozenset())


@contextmanager
def sparing(inputs: Iterable[object]) -> Iterator[None]:
    """Inside, no run replaces or removes these files and folders. What is no path is ignored."""
    paths = {Path(os.path.realpath(own)) for own in inputs if isinstance(own, str | os.PathLike)}
    token = _inputs.set(_inputs.get() | paths)
    try:
        yield
    finally:
        _inputs.reset(token)


def is_input(folder: Place, name: str) -> bool:
    """Whether the run reads this entry of ``folder``, or a folder in between."""
    return is_local(folder) and not _inputs.get().isdisjoint(_way(folder.resolve(), name))


def _is_linked(folder: Place, name: str) -> bool:
    """Whether the way to this entry follows a link. hsijax makes none."""
    return is_local(folder) and any(step.is_symlink() for step in _way(folder, name))


def _way(folder: Path, name: str) -> list[Path]:
    """The entry, and the folders between it and ``folder``."""
    return [folder / step for step in (Path(name), *Path(name).parents[:-1])]


class Record:
    """The files of the run with this ``marker``. The caller holds the folder's lock."""

    def __init__(self, folder: Place, marker: str) -> None:
        self.folder, self.marker = folder, marker
        if (files := self._runs().get(marker)) is None:
            found = unrecorded_files(folder, marker).items()
            files = {name: [fingerprint(folder / name)] if same else [] for name, same in found}
        inside = (n for n in files if not (Path(n).is_absolute() or ".." in Path(n).parts))
        self.files: Files = {name: files[name] for name in inside}

    @property
    def is_finished(self) -> bool:
        return self.marker in self.files and (self.folder / self.marker).exists()

    def is_own(self, name: str) -> bool:
        """Whether the file is there, as the run wrote it."""
        if name not in self.files or _is_linked(self.folder, name):
            return False
        return (found := fingerprint(self.folder / name)) is not None and found in self.files[name]

    def foreign(self, names: Sequence[str]) -> list[str]:
        """What stands under these names or as their sidecars, and is not in the record."""
        claimed = {part for name in self.files for part in (name, name.partition("/")[0])}
        found = [own for name in names if name not in claimed for own in (name, *sidecars(name))]
        found += [str(Path(name).parent) for name in names if self._lies_in_a_file(name)]
        recorded = {*self._under(names)}
        return [n for n in dict.fromkeys(found) if n not in recorded and self._exists(n)]

    def require_own(self, names: Sequence[str]) -> None:
        """Refuse unless all that stands under these names, of files or folders, may be replaced."""
        present = [name for name in self._under(names) if self._exists(name)]
        causes = {
            "this run reads": [name for name in present if is_input(self.folder, name)],
            "has been edited": [name for name in present if not self.is_own(name)],
            "no earlier run of this command is known to have written": self.foreign(names),
        }
        for cause, found in causes.items():
            if found:
                raise InputError(
                    f"hsijax does not replace what {cause}: "
                    f"{listing(self.folder / name for name in found)}. Move or delete that, or "
                    "choose another place for the results."
                )

    def write(self, name: str, content: bytes | str) -> None:
        """Write one file whole, unless another's file stands there."""
        content = content.encode() if isinstance(content, str) else content
        self.require_own([name])
        # Recorded first, so that the file is the run's own on either side of a kill.
        self.files[name] = [fingerprint(self.folder / name), fingerprint_of(content)]
        self.save()
        if is_local(self.folder):
            (self.folder / name).parent.mkdir(exist_ok=True)
        write_whole(self.folder / name, content)

    def remove(self, names: Iterable[str]) -> list[str]:
        """Remove these files in their order, with their sidecars.

        Returns those that stay because they have been changed. Inputs stay too.
        """
        names = [n for n in names if n in self.files and not is_input(self.folder, n)]
        changed = [name for name in names if self._exists(name) and not self.is_own(name)]
        staying = {own for name in changed for own in (name, *sidecars(name))}
        self.save()  # or the files of an unrecorded run would be strangers once its marker is gone
        for name in (name for name in names if name not in staying):
            for own in (*sidecars(name), name):
                if own not in staying and not is_input(self.folder, own) and self._exists(own):
                    (self.folder / own).unlink()
        for parent in sorted({p for name in names for p in Path(name).parents[:-1]}, reverse=True):
            remove_if_empty(self.folder / parent)
        for name in names:
            del self.files[name]
        self.save()
        return changed

    def save(self) -> None:
        runs = self._runs()
        if runs.get(self.marker, {}) != self.files:
            stored = {"format_version": FORMAT_VERSION, "runs": runs | {self.marker: self.files}}
            write_whole(self.folder / RECORD, json.dumps(stored))

    def _runs(self) -> dict[str, Files]:
        stored = stored_json(self.folder / RECORD)
        if stored.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(
                f"A newer hsijax wrote {self.folder}. Upgrade, or choose another folder."
            )
        return stored.get("runs", {})

    def _under(self, names: Sequence[str]) -> list[str]:
        """The recorded files that have these names, or lie in folders that have."""
        asked = {*names}
        return [name for name in self.files if name in asked or name.partition("/")[0] in asked]

    def _exists(self, name: str) -> bool:
        path = self.folder / name
        return os.path.lexists(path) if is_local(path) else path.exists()

    def _lies_in_a_file(self, name: str) -> bool:
        return "/" in name and (self.folder / name).parent.is_file()
