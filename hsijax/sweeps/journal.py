"""A sweep's folder. Finished trials are kept there, so that a killed sweep goes on from them."""

import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hsijax.manifests import stored_json
from hsijax.parallel import hosts
from hsijax.places import entries, write_whole
from hsijax.storage.folder import locked, require_same, staged
from hsijax.storage.record import Record
from hsijax.sweeps.design import method_name
from hsijax.sweeps.growth import Carried, carried
from hsijax.sweeps.migrations import current_rows, current_settings
from hsijax.sweeps.outputs import SavedSplit, write_sweep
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
Place = tuple[str, str, int]  # a data set, an amount of labels and a trial


class Journal:
    """Rows by their place, and then by method. With a folder, each is written once it is known."""

    def __init__(
        self, output: Path | None, finished: Iterable[Row] = (), begun: Iterable[Row] = ()
    ) -> None:
        """``finished`` rows are in the folder's results, and ``begun`` ones in trials' files."""
        self._output, self.done = output, defaultdict[Place, dict[str, Row]](dict)
        self._filed = defaultdict[Place, list[Row]](list)
        for row in finished:
            self._keep(row)
        for row in filter(self._keep, begun):
            self._filed[_place(row)].append(row)

    def add(self, rows: list[Row]) -> None:
        """Rows of one trial. One that is known already stays as it is."""
        self._filed[place := _place(rows[0])] += filter(self._keep, rows)
        if self._output:
            _write_trial(self._output, self._filed[place])

    def finish(self, result: SweepResult, splits: Iterable[SavedSplit]) -> None:
        """Put the results in place of the trials' files."""
        if self._output:
            with staged(self._output, MANIFEST) as folder:
                write_sweep(folder, result, splits)
            _discard_trials(self._output)

    def _keep(self, row: Row) -> bool:
        """Whether it is new."""
        method = method_name(row["recipe"], row["setting"])
        return self.done[_place(row)].setdefault(method, row) is row


@contextmanager
def open_journal(
    output: Path | None, settings: Row, trials: int, *, overwrite: bool
) -> Iterator[Journal]:
    """Every process gets the finished trials. The first holds the folder, and writes to it."""
    with ExitStack() as stack:

        def resume() -> tuple[list[Row], list[Row]]:
            if output is None:
                return [], []
            stack.enter_context(locked(output))
            now = json.loads(json.dumps(settings))
            finished = [] if overwrite else _finished_rows(output, now, trials)
            _require_own_files(output)
            return finished, _begun_rows(output, now, overwrite)

        yield Journal(output if hosts.is_leader() else None, *hosts.lead(resume))


def _finished_rows(output: Path, settings: Row, trials: int) -> list[Row]:
    if not Record(output, MANIFEST).is_finished:
        return []
    earlier = load_sweep(output)
    rows, changes = carried(earlier.settings, earlier.rows, settings)
    changes += [f"trials was {earlier.trials}, now {trials}"] * (trials < earlier.trials)
    require_same(output, "a sweep", changes)
    return rows


def _require_own_files(output: Path) -> None:
    results, unfinished = Record(output, MANIFEST), Record(output, _SETTINGS)
    results.require_own(RESULT_NAMES)
    if unfinished.files:
        unfinished.require_own([_SETTINGS])
    elif results.is_finished:  # the folder may be left over, for the user's files in it
        unfinished.require_own([_SETTINGS, *(f"{UNFINISHED}/{p.name}" for p in _trials(output))])
    else:
        unfinished.require_own([UNFINISHED])


def _begun_rows(output: Path, settings: Row, overwrite: bool) -> list[Row]:
    """Those of an interrupted run. If the sweep has grown since, they are filed anew."""
    header, begun = {"format_version": FORMAT_VERSION, **settings}, stored_json(output / _SETTINGS)
    rows: list[Row] = []
    for path in _trials(output) if begun else ():
        with suppress(ValueError):  # damaged by a power cut, so that trial is done again
            rows += json.loads(path.read_bytes())
    if begun == header:
        return rows
    found = Carried([], [])
    if begun and not overwrite:
        before = current_settings(begun, "")
        found = carried(before, current_rows(rows, before), settings)
        require_same(output, "a sweep", found.changes)
    _discard_trials(output)
    Record(output, _SETTINGS).write(_SETTINGS, json.dumps(header))
    for methods in Journal(None, found.rows).done.values():
        _write_trial(output, [*methods.values()])
    return found.rows


def _place(row: Row) -> Place:
    return row["data"], row["labels"], row["trial"]


def _write_trial(output: Path, rows: list[Row]) -> None:
    data, labels, trial = _place(rows[0])
    name = f"trial-{zlib.crc32(ascii(data).encode()):08x}-{labels.split()[0]}-{trial:04d}.json"
    write_whole(output / UNFINISHED / name, json.dumps(rows))


def _trials(output: Path) -> list[Path]:
    return [path for path in entries(output / UNFINISHED) if _TRIAL.fullmatch(path.name)]


def _discard_trials(output: Path) -> None:
    for path in _trials(output):
        path.unlink()
    Record(output, _SETTINGS).remove([_SETTINGS])
