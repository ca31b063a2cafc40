"""A row for each step: how it is measured, and how it is written as CSV and for TensorBoard."""

import csv
import io
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from hsijax.errors import DivergedError, InputError, warn
from hsijax.places import Place, copy_files, entries, is_local, workbench
from hsijax.pretraining.corpus.batches import Batch
from hsijax.storage.record import Record

COLUMNS = (
    "stage", "step", "loss", "validation_loss", "learning_rate",
    "patches_a_second", "waiting_share", "peak_share", "effective_rank",
)  # fmt: skip
HEADER, HISTORY, EVENTS = "pretrain.json", "history.csv", "tensorboard"
_VALIDATION, _RANK = map(COLUMNS.index, ("validation_loss", "effective_rank"))
_TIMED = slice(COLUMNS.index("patches_a_second"), _RANK)


def columns_with(metrics: Iterable[str]) -> list[str]:
    """A loss's metrics follow the usual columns, each in training and in validation."""
    own = (prefix + name for name in metrics for prefix in ("", "validation_"))
    return list(dict.fromkeys([*COLUMNS, *own]))


class Log:
    """Times steps from one loss's arrival to the next, since the host runs ahead of the devices.

    Args:
        earlier: The rows so far.
        fastest: The seconds of a step at the devices' peak, or NaN where that is unknown.
    """

    def __init__(
        self, earlier: np.ndarray, columns: Sequence[str], batch_size: int, fastest: float
    ) -> None:
        self.rows, self._before, self._columns = list(earlier), len(earlier), columns
        self._batch, self._fastest = batch_size, fastest
        self._unread: Callable[[], Mapping[str, float]] | None = None
        self._since, self._waited = time.perf_counter(), 0.0

    def waiting(self, batches: Iterator[Batch]) -> Batch:
        """The next batch."""
        start, batch = time.perf_counter(), next(batches)
        self._waited += time.perf_counter() - start
        return batch

    def add(
        self, stage: int, step: int, rate: float, figures: Callable[[], Mapping[str, float]]
    ) -> None:
        """Its figures stay unread until the next step has begun, so that the devices never wait."""
        self.read()
        self.rows.append(np.full(len(self._columns), np.nan))
        self.rows[-1][[0, 1, COLUMNS.index("learning_rate")]] = stage, step, rate
        self._unread = figures

    def read(self) -> None:
        """Wait for the newest step's loss."""
        if self._unread:
            row = self._enter(self._unread(), "")
            spent = time.perf_counter() - self._since
            row[_TIMED] = self._batch / spent, self._waited / spent, self._fastest / spent
            self._unread, self._since, self._waited = None, self._since + spent, 0.0

    def validated(self, figures: Mapping[str, float], rank: float) -> None:
        """Record the scores. Their time counts for no step."""
        self._enter(figures, "validation_")[_RANK] = rank
        self._since = time.perf_counter()

    def kept(self, stage: int, *, best: bool) -> tuple[float, float]:
        """The loss and the effective rank at the stage's best validation, or at its last."""
        validated = [row for row in self.rows if row[0] == stage and np.isfinite(row[_VALIDATION])]
        row = min(validated, key=lambda row: row[_VALIDATION]) if best else validated[-1]
        return row[_VALIDATION], row[_RANK]

    def summary(self) -> str:
        """The speed of the steps that this process took, to follow other facts."""
        if len(self.rows) == self._before:
            return ""
        speeds, *shares = np.array(self.rows[self._before :])[:, _TIMED].T
        waiting, peak = np.average(shares, axis=1, weights=1 / speeds)
        text = f", {1 / np.mean(1 / speeds):,.0f} patches a second, {waiting:.0%} waiting for data"
        return text if math.isnan(peak) else f"{text}, {peak:.0%} of the peak"

    def _enter(self, figures: Mapping[str, float], prefix: str) -> np.ndarray:
        """In a copy of the last row, as a thread may be saving that."""
        self.rows[-1] = row = self.rows[-1].copy()
        require_finite(figures["loss"], row)
        for name, value in figures.items():
            if name == "loss" or prefix + name in self._columns[len(COLUMNS) :]:
                row[self._columns.index(prefix + name)] = value
        return row


class Curves(ExitStack):
    """Writes a history as it grows. TensorBoard's file is begun anew, so no step shows twice.

    It uses TensorBoard's own classes. tensorboardX 2.6 takes 2 s to import where gcsfs is
    installed, and its writer waits for ever once the disk is full.
    """

    def __init__(self, folder: Place, columns: Sequence[str]) -> None:
        super().__init__()
        self._folder, self.columns, self._time = folder, columns, time.time()
        csv.writer(names := io.StringIO(), lineterminator="").writerow(columns)
        self._lines = [names.getvalue()]  # formatting all anew would hold up a long run's steps
        self._shown: set[tuple[float, float, str]] = set()  # the figures of the last row
        self._file: Path | None = None

    def write(self, history: np.ndarray) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.compat.proto.summary_pb2 import Summary
        from tensorboard.summary.writer.record_writer import RecordWriter

        # The last row is written anew: a run's final validation follows its checkpoint.
        repeated = min(len(self._lines) - 1, 1)
        del self._lines[len(self._lines) - repeated :]
        now, new, events = time.time(), history[len(self._lines) - 1 :].tolist(), []
        self._lines += map(_line, new)
        try:
            Record(self._folder, HEADER).write(HISTORY, "\n".join([*self._lines, ""]))
        except InputError:  # no reason to end a long run
            warn(f"{self._folder / HISTORY} was edited. Move it away to get the later steps.")
        if self._file is None:
            for earlier in entries(self._folder / EVENTS):
                if re.fullmatch(r"events\.out\.tfevents\.\d+\.hsijax", earlier.name):
                    earlier.unlink()
            bench = self.enter_context(workbench(self._folder / EVENTS))
            bench.mkdir(exist_ok=True)
            self._file = bench / f"events.out.tfevents.{now:.0f}.hsijax"
            self._records = RecordWriter(self._file.open("wb"))
            self.callback(self._records.close)
            events.append(Event(wall_time=self._time, file_version="brain.Event:2"))
        shown, (stage, step, *figures) = self._shown, new[-1]
        named = zip(self.columns[2:], figures, strict=True)
        self._shown = {(stage, step, name) for name, x in named if not math.isnan(x)}
        times = np.linspace(self._time, now, len(new) + 1)[1:]
        for when, (stage, step, *figures) in zip(times, new, strict=True):
            values = [
                {"tag": f"{name}/stage-{stage:.0f}", "simple_value": x}
                for name, x in zip(self.columns[2:], figures, strict=True)
                if not math.isnan(x) and (stage, step, name) not in shown
            ]
            events.append(Event(wall_time=when, step=int(step), summary=Summary(value=values)))
        for event in events:
            self._records.write(event.SerializeToString())
        self._records.flush()
        self._time = now
        if not is_local(self._folder):
            copy_files(self._file.parent, self._folder / EVENTS, [self._file.name])


def require_finite(value: float | np.ndarray, row: np.ndarray) -> None:
    if not np.isfinite(value).all():
        raise DivergedError(
            f"The loss is not finite (NaN) at stage {row[0]:.0f}, step {row[1]:.0f}. The last good "
            "checkpoint is kept. To start again, add `overwrite=True` and lower the rate, with "
            '`settings={"learning_rate": R}` or in your own optimiser.'
        )


def _line(row: Sequence[float]) -> str:
    exact = (f"{x:.7g}" for x in row[2 : _TIMED.start])
    rough = (f"{x:.5g}" for x in row[_TIMED.start :])
    return ",".join([f"{row[0]:.0f}", f"{row[1]:.0f}", *exact, *rough]).replace("nan", "")
