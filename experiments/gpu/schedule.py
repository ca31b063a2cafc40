"""Deal the cases to workers, and write down each outcome as it arrives."""

import json
import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Lock
from typing import Any

from experiments.gpu.cases import advance
from experiments.gpu.figures import Figure
from experiments.gpu.workers import Worker, WorkerError
from hsijax.places import write_whole


class Run(ExitStack):
    """On leaving, it ends its workers.

    Args:
        header: The start of the JSON file, which is written anew after each case.
        deadline: By ``time.monotonic``. A case that is not finished by then fails.
    """

    def __init__(
        self, output: Path, header: dict[str, Any], cases: Sequence[str], deadline: float | None
    ) -> None:
        super().__init__()
        self._output, self._header, self._deadline = output, header, deadline
        self._figures: dict[str, list[Figure]] = {case: [] for case in cases}
        self.outcomes: dict[str, dict[str, Any]] = {
            case: {"status": "not run", "seconds": 0.0} for case in cases
        }
        self._lock = Lock()
        self._threads = self.enter_context(ThreadPoolExecutor(len(cases)))
        self.callback(setattr, self, "_deadline", 0.0)  # after an interrupt, no more is begun
        self._write()

    def check(self, cases: Sequence[str], environment: Mapping[str, str], workers: int) -> None:
        """Side by side. A worker is replaced after an error, since one of CUDA's would persist."""
        waiting = deque(cases)

        def work(_: int) -> None:
            worker = None
            while self._seconds_left() != 0 and (case := self._next(waiting)):
                if not (worker and worker.alive):
                    worker = self.enter_context(Worker(environment))
                if not self._advance(case, worker, last=True):
                    worker.close()
            if worker:
                worker.close()

        self._each(work, range(workers))

    def time(self, cases: Sequence[str], environment: Mapping[str, str]) -> None:
        """All compile side by side, in at most half of the time left, and are timed in turn."""
        workers = {case: self.enter_context(Worker(environment)) for case in cases}
        ready = self._each(lambda case: self._advance(case, workers[case], last=False), cases)
        for case, compiled in zip(cases, ready, strict=True):
            if compiled:
                self._advance(case, workers[case], last=True)
            workers[case].close()

    def _each(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return list(self._threads.map(work, items))

    def _next(self, waiting: deque[str]) -> str | None:
        with self._lock:
            return waiting.popleft() if waiting else None

    def _seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - time.monotonic(), 0)

    def _advance(self, case: str, worker: Worker, *, last: bool) -> bool:
        """Whether it went without an error."""
        start, left = time.monotonic(), self._seconds_left()
        try:
            worker.begin(advance, case, self._header["tiny"])
            figures, error = worker.result(left if last else left and left / 2)
        except WorkerError as failure:
            figures, error = [], str(failure)
        with self._lock:
            self._figures[case] += figures
            self.outcomes[case]["seconds"] += time.monotonic() - start
            if error or last:
                self._finish(case, error)
        return not error

    def _finish(self, case: str, error: str | None) -> None:
        figures, outcome = self._figures[case], self.outcomes[case]
        passed = not error and all(figure.holds for figure in figures)
        outcome |= {"status": "passed" if passed else "failed", "error": error}
        outcome["figures"] = list(map(_as_json, figures))
        self._write()
        lines = [figure.described(with_floor=self._header["on_gpu"]) for figure in figures]
        lines += error.splitlines()[-12:] if error else []
        title = f"{case}: {outcome['status']} in {outcome['seconds']:.0f} s"
        print("\n    ".join([title, *lines]), flush=True)

    def _write(self) -> None:
        content = self._header | {"cases": self.outcomes}
        write_whole(self._output, json.dumps(content, indent=1, allow_nan=False) + "\n")


def _as_json(figure: Figure) -> dict[str, Any]:
    given = {key: value for key, value in figure._asdict().items() if value is not None}
    return given | {"value": figure.value if math.isfinite(figure.value) else None}
