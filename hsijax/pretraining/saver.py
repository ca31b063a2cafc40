"""When a run saves: by steps, by time and at SIGTERM. A thread writes while the steps go on."""

import signal
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import NoReturn

import jax
import numpy as np

from hsijax import progress
from hsijax.parallel import hosts
from hsijax.parallel.replicas import Replicas
from hsijax.places import Place
from hsijax.pretraining import run_folder
from hsijax.pretraining.history import Curves, require_finite
from hsijax.pretraining.run_folder import Checkpoint
from hsijax.shapes import Variables
from hsijax.training import TrainState
from hsijax.training.variables import as_data, floats_of


class Saver(ExitStack):
    """Every process makes the same calls. The first alone writes, as all hold the same state.

    A step waits only for a copy on the device. Where checkpoints come faster than they can be
    written, the newest takes the place of one that still waits.
    """

    def __init__(
        self,
        folder: Place,
        replicas: Replicas,
        columns: Sequence[str],
        *,
        last: int,
        steps: int,
        seconds: float,
    ) -> None:
        """It saves every so many ``steps`` and ``seconds``. ``last`` is a stage's final step."""
        super().__init__()
        self._final = last
        self._folder, self._replicas, self._steps, self._seconds = folder, replicas, steps, seconds
        self.curves = self.enter_context(Curves(folder, columns))
        self._thread = self.enter_context(ThreadPoolExecutor(1))  # also at an error, it finishes
        self._writes: list[Future[None]] = []
        self._last = time.monotonic()
        self._votes: jax.Array | None = None
        self._signalled = self._stopping = False
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, self._hear)
            self.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)

    def due(self, step: int) -> bool:
        """Whether to save after this step. All hosts get the same answer."""
        late = time.monotonic() - self._last >= self._seconds and hosts.is_leader()
        votes = self._signalled, late
        if hosts.process_count() > 1:  # counted a step later, when they have long arrived
            earlier, self._votes = self._votes, self._replicas.any(*votes)
            votes = (False, False) if earlier is None else self._replicas.first(earlier)
        self._stopping = bool(votes[0])
        due = any(votes) or step % self._steps == 0
        self._last = time.monotonic() if due or late else self._last
        return due

    def save(
        self, finished: list[Variables], step: int, state: TrainState, rows: list[np.ndarray]
    ) -> None:
        """Raises ``KeyboardInterrupt`` once it is written, if any host has had SIGTERM."""
        if hosts.is_leader():
            self._begin(Checkpoint(finished, step, self._replicas.snapshot(state), rows[:]))  # type: ignore[arg-type]
        if self._stopping:
            self._stop(f"stage {len(finished) + 1}, step {step}")

    def end_stage(self, end: Checkpoint, *, last: bool) -> None:
        hosts.lead(self.wait)  # so that there is a recent checkpoint to fall back on
        if hosts.is_leader():
            self._begin(end)
        if last:
            hosts.lead(self.wait)
        elif any(hosts.gathered(self._signalled)):
            self._stop(f"the end of stage {len(end.finished)}")

    def wait(self) -> None:
        while self._writes:
            self._writes.pop(0).result()

    def _begin(self, checkpoint: Checkpoint) -> None:
        self._writes = [write for write in self._writes if not write.cancel()]
        while self._writes and self._writes[0].done():
            self._writes.pop(0).result()  # a failure ends the run here
        self._writes.append(self._thread.submit(self._write, checkpoint))

    def _write(self, checkpoint: Checkpoint) -> None:
        history, state = np.array(checkpoint.history), checkpoint.state
        if isinstance(state, TrainState):
            for leaf in jax.tree.leaves(floats_of((state.variables["params"], state.optimizer))):
                if leaf.ndim:  # an optimiser's best loss may still be infinite
                    require_finite(np.asarray(leaf), history[-1])
            state = jax.device_get(as_data(state))
        run_folder.save(
            self._folder, checkpoint._replace(state=state, history=history), self._final
        )
        self.curves.write(history)  # afterwards, so that it never runs ahead

    def _hear(self, *_: object) -> None:
        self._signalled = True

    def _stop(self, where: str) -> NoReturn:
        hosts.lead(self.wait)
        progress.say(f"saved at {where}, after SIGTERM. The same command resumes")
        raise KeyboardInterrupt
