"""A sweep's folder. Finished trials are kept there, so that a killed sweep goes on from them."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hsijax.errors import InputError
from hsijax.manifests import stored_json
from hsijax.parallel import hosts
from hsijax.places import entries, write_whole
from hsijax.recipes.recipe import load_recipe
from hsijax.splits import Split
from hsijax.storage.folder import differences, locked, require_same, staged
from hsijax.storage.record import Record
from hsijax.sweeps.outputs import write_sweep
from hsijax.sweeps.results import (
    FORMAT_VERSION,
    MANIFEST,
    RESULT_NAMES,
    Row,
    SweepResult,
    load_sweep,
)

UNFINISHED = "unfinished"
_SETTINGS, _TRIAL = f"{UNFINISHED}/settings.json", re.compile(r"trial-\S+-\d{4,}\.json")


class Journal:
    """Rows by amount of labels and trial. With a folder, each is written as soon as it is known."""

    def __init__(self, output: Path | None, rows: Iterable[Row] = ()) -> None:
        self._output, self.done = output, dict[tuple[str, int], list[Row]]()
        for row in rows:
            self.done.setdefault((row["labels"], row["trial"]), []).append(row)

    def add(self, rows: list[Row]) -> None:
        labels, trial = rows[0]["labels"], rows[0]["trial"]
        self.done[labels, trial] = rows
        if self._output:
            name = f"trial-{labels.split()[0]}-{trial:04d}.json"
            write_whole(self._output / UNFINISHED / name, json.dumps(rows))

    def finish(self, result: SweepResult, splits: Iterable[tuple[str, int, Split]]) -> None:
        """Put the results in place of the trials' files. ``splits`` are as for ``write_sweep``."""
        if self._output:
            with staged(self._output, MANIFEST) as folder:
                write_sweep(folder, result, splits)
            _discard_trials(self._output)


@contextmanager
def open_journal(
    output: Path | None, settings: Row, trials: int, *, overwrite: bool
) -> Iterator[Journal]:
    """Every process gets the finished trials. The first holds the folder, and writes to it."""
    with ExitStack() as stack:

        def resume() -> list[Row]:
            if output is None:
                return []
            stack.enter_context(locked(output))
            return _finished_rows(output, json.loads(json.dumps(settings)), trials, overwrite)

        yield Journal(output if hosts.is_leader() else None, hosts.lead(resume))


def _finished_rows(output: Path, settings: Row, trials: int, overwrite: bool) -> list[Row]:
    """Those of a finished sweep that gets more trials, and those of an interrupted one."""
    results, unfinished, rows = Record(output, MANIFEST), Record(output, _SETTINGS), list[Row]()
    if results.is_finished and not overwrite:
        earlier = load_sweep(output)
        changes = [*differences(_completed(earlier.settings, settings), settings)]
        if trials < earlier.trials:
            changes.append(f"trials was {earlier.trials}, now {trials}")
        require_same(output, "a sweep", changes)
        rows = earlier.rows
    results.require_own(RESULT_NAMES)
    if unfinished.files:
        unfinished.require_own([_SETTINGS])
    elif results.is_finished:  # the folder may be left over, for the user's files in it
        unfinished.require_own([_SETTINGS, *(f"{UNFINISHED}/{p.name}" for p in _trials(output))])
    else:
        unfinished.require_own([UNFINISHED])

    header, begun = {"format_version": FORMAT_VERSION, **settings}, stored_json(output / _SETTINGS)
    changes = [*differences(_completed(begun, header), header)] if begun else []
    if not overwrite:
        require_same(output, "a sweep", changes)
    if changes or not begun:
        _discard_trials(output)
        Record(output, _SETTINGS).write(_SETTINGS, json.dumps(header))
    listed = {(row["labels"], row["trial"]) for row in rows}
    for path in _trials(output):
        with suppress(ValueError):  # damaged by a power cut, so that trial is done again
            own = json.loads(path.read_bytes())
            rows += [row for row in own if (row["labels"], row["trial"]) not in listed]
    return rows


def _trials(output: Path) -> list[Path]:
    return [path for path in entries(output / UNFINISHED) if _TRIAL.fullmatch(path.name)]


def _discard_trials(output: Path) -> None:
    for path in _trials(output):
        path.unlink()
    Record(output, _SETTINGS).remove([_SETTINGS])


def _completed(settings: Row, now: Row) -> Row:
    """With the defaults of any settings that sweeps and stages have gained since it was stored."""
    settings = {"suggest": False} | settings
    # Only checksums that both have are compared: earlier releases knew those of built-in stages.
    known, wanted = settings.pop("weights_checksums", {}), now.get("weights_checksums", {})
    if wanted:
        settings["weights_checksums"] = {name: known.get(name, own) for name, own in wanted.items()}
    if settings.get("format_version") == 1:
        settings["format_version"] = FORMAT_VERSION
    with suppress(InputError):
        trees = {name: load_recipe(tree).tree for name, tree in settings.get("recipes", {}).items()}
        return settings | {"recipes": json.loads(json.dumps(trees))}
    return settings
