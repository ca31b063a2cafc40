"""Several processes that act as one, through ``jax.distributed``.

Plain values travel through the coordinator's store. That needs no device and no compiling, has no
time limit, and leaves a waiting process able to hear a signal.
"""

import atexit
import itertools
import json
import os
import signal
import socket
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any, NoReturn, TypeVar

import jax
import numpy as np

from hsijax.errors import DivergedError, HsijaxError, InputError

Item = TypeVar("Item")
Plain = TypeVar("Plain")  #: a value that JSON can hold
_FAILURE = "hsijax/failure"
_GRACE, _PARTING = 2, 20  # seconds to meet the same error itself, and to wait for the others
_turns = itertools.count()
_ending = threading.Event()  # this process is on its way out


def join_hosts(
    coordinator: str | None = None, processes: int | None = None, process: int | None = None
) -> None:
    """Call this in every process, before any other use of JAX.

    Without arguments JAX finds them itself on a TPU pod, under Slurm and under Open MPI. With
    them, processes that see the same GPUs divide them. An uncaught error in one ends all.
    """
    given = [value is not None for value in (coordinator, processes, process)]
    if any(given) and not all(given):
        raise InputError("Give all of `coordinator`, `processes` and `process`, or none.")
    options: dict[str, Any] = {}
    if coordinator is not None and processes is not None and process is not None:
        host, _, port = coordinator.rpartition(":")
        if not host or not port.isdigit() or not 0 <= process < processes:
            raise InputError(
                f"`coordinator` must be HOST:PORT, and `process` from 0 to {processes - 1}, "
                f"not {coordinator} and {process}."
            )
        options = {"cluster_detection_method": "deactivate"}
        if host in ("127.0.0.1", "localhost"):  # or it would listen on every interface
            options["coordinator_bind_address"] = f"127.0.0.1:{port}"
    on_sigterm, on_error = signal.getsignal(signal.SIGTERM), sys.excepthook
    try:
        jax.distributed.initialize(coordinator, processes, process, **options)
    except ValueError as error:
        raise InputError(
            f"JAX found no cluster ({error}) Give `coordinator`, `processes` and `process`."
        ) from error
    # JAX has taken SIGTERM for a notifier, which would swallow it wherever that is not polled.
    if on_sigterm is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, on_sigterm)

    def end_all(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        on_error(kind, error, trace)
        fail(f"{kind.__name__}: {error}", 1)

    sys.excepthook = end_all
    (watcher := threading.Thread(target=_watch, daemon=True)).start()
    atexit.register(watcher.join)
    atexit.register(_ending.set)  # the last to be registered runs first
    if coordinator:
        _divide_gpus()


def process_count() -> int:
    """Unlike JAX's own, it does not start the backend."""
    return _joined().num_processes if jax.distributed.is_initialized() else 1


def process_index() -> int:
    return _joined().process_id if jax.distributed.is_initialized() else 0


def require_joined() -> None:
    """Refuse hosts that cannot work together. A pod's chips find each other unasked."""
    if jax.process_count() != process_count():
        raise InputError(
            f"These devices belong to {jax.process_count()} processes, which have not joined. Join "
            "them with `hsijax.training.join_hosts()`."
        )
    if len(counts := {len(jax.local_devices(k)) for k in range(jax.process_count())}) > 1:
        raise InputError(
            f"The processes have from {min(counts)} to {max(counts)} devices each. Give all the "
            "same number, as with CUDA_VISIBLE_DEVICES."
        )


def is_leader() -> bool:
    return process_index() == 0


def own_share(items: Sequence[Item]) -> Sequence[Item]:
    """In the order of ``gathered_arrays``, which on a TPU is not the coordinator's."""
    require_joined()
    return items[jax.process_index() :: jax.process_count()]


def gathered_arrays(array: np.ndarray) -> np.ndarray:
    """Every process's array of this shape, along a new first axis."""
    if process_count() == 1:
        return array[None]
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(array))


def gathered(value: Plain) -> list[Plain]:
    """Every process's plain value."""
    if process_count() == 1:
        return [value]
    turn, store = next(_turns), _joined().client
    store.key_value_set(f"hsijax/{turn}/{process_index()}", json.dumps(value))
    values = [json.loads(_wait_for(f"hsijax/{turn}/{k}")) for k in range(process_count())]
    store.key_value_delete(f"hsijax/{turn - 1}/{process_index()}")  # all have read that by now
    return values


def lead(work: Callable[[], Plain]) -> Plain:
    """Do ``work`` in the first process alone. All get its plain result, or its error."""
    if process_count() == 1:
        return work()
    outcome: dict[str, Any] = {}
    try:
        outcome["result"] = work() if is_leader() else None
    except (HsijaxError, OSError) as error:
        outcome = {"error": str(error), "diverged": isinstance(error, DivergedError)}
    outcome = gathered(outcome)[0]
    if "error" in outcome:
        raise (DivergedError if outcome["diverged"] else InputError)(outcome["error"])
    return outcome["result"]


def seen_by_all(folder: Path) -> bool:
    """Make the folder, and tell whether it is one and the same for every process."""
    mark = folder / lead(lambda: f".seen-{uuid.uuid4()}")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if process_count() == 1:
            return True
        if is_leader():
            mark.touch()
    gathered(None)  # by now it is written
    seen = all(gathered(os.access(mark, os.F_OK)))
    with suppress(OSError):
        mark.unlink()
    return seen


def fail(message: str, status: int) -> None:
    """Among several processes, exit, and make the others exit too. Alone, do nothing."""
    if process_count() > 1:
        _ending.set()
        with suppress(jax.errors.JaxRuntimeError):  # another was first
            _joined().client.key_value_set(_FAILURE, json.dumps([process_index(), message, status]))
        _leave(status)


def gpu_share(seats: list[list[str | None]], own: int, count: int) -> list[int] | None:
    """Of ``count`` GPUs, those of process ``own``, if others see the same ones.

    ``seats`` has each process's host name and ``CUDA_VISIBLE_DEVICES``.
    """
    peers = [k for k, seat in enumerate(seats) if seat == seats[own]]
    if len(peers) == 1 or not count:
        return None
    if count < len(peers):
        raise InputError(
            f"{len(peers)} processes on {seats[own][0]} would share {count} GPUs. Start at most "
            "one for each, or choose their GPUs with JAX_LOCAL_DEVICE_IDS."
        )
    return [peers.index(own) * (count // len(peers)) + k for k in range(count // len(peers))]


def _divide_gpus() -> None:
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    count = len([*Path("/dev").glob("nvidia[0-9]*")])
    count = count if visible is None else min(count, len([*filter(None, visible.split(","))]))
    seats = gathered([socket.gethostname(), visible])
    chosen = jax.config.values["jax_cuda_visible_devices"] != "all"
    wanted = not chosen and jax.config.values["jax_platforms"] != "cpu"
    if wanted and (share := gpu_share(seats, process_index(), count)):
        jax.config.update("jax_cuda_visible_devices", ",".join(map(str, share)))


def _joined() -> Any:
    """JAX's private record of the joined processes, with the client of the coordinator's store.

    Neither JAX nor Orbax exports that client. Their public ways are collectives and barriers, which
    cannot tell a waiting process that another has failed, nor run before the GPUs are divided.
    """
    from jax._src.distributed import global_state

    return global_state


def _wait_for(key: str) -> str:
    while True:
        try:
            return _joined().client.blocking_key_value_get(key, 1000)
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise


def _watch() -> None:
    """A process that waits in a collective hears nothing else, so a thread listens for it."""
    while not _ending.wait(1) and jax.distributed.is_initialized():
        with suppress(jax.errors.JaxRuntimeError):
            process, message, status = json.loads(_joined().client.key_value_try_get(_FAILURE))
            if not _ending.wait(_GRACE):
                print(f"Process {process} has stopped: {message}", file=sys.stderr)
                _leave(status)


def _leave(status: int) -> NoReturn:
    """Part in order, so that the coordinator outlasts the others, but not for long."""
    parting = threading.Thread(target=jax.distributed.shutdown, daemon=True)
    parting.start()
    parting.join(_PARTING)
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
