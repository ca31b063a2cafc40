"""Several processes that act as one, through ``jax.distributed``."""

import json
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from hsijax.errors import HsijaxError, InputError

Item = TypeVar("Item")


def join_hosts(
    coordinator: str | None = None, processes: int | None = None, process: int | None = None
) -> None:
    """Call this in every process, before any other use of JAX.

    Without arguments JAX finds them itself on a TPU pod, under Slurm and under Open MPI.
    """
    given = [value is not None for value in (coordinator, processes, process)]
    if any(given) and not all(given):
        raise InputError("Give all of --coordinator, --processes and --process-id, or none.")
    options: dict[str, Any] = {}
    if coordinator is not None and processes is not None and process is not None:
        host, _, port = coordinator.rpartition(":")
        if not host or not port.isdigit() or not 0 <= process < processes:
            raise InputError(
                f"--coordinator must be HOST:PORT, and --process-id from 0 to {processes - 1}, "
                f"not {coordinator} and {process}."
            )
        options = {"cluster_detection_method": "deactivate"}
        if host in ("127.0.0.1", "localhost"):  # or it would listen on every interface
            options["coordinator_bind_address"] = f"127.0.0.1:{port}"
    try:
        jax.distributed.initialize(coordinator, processes, process, **options)
    except ValueError as error:
        raise InputError(
            f"JAX found no cluster ({error}) Give --coordinator, --processes and --process-id."
        ) from error


def is_leader() -> bool:
    return jax.process_index() == 0


def own_share(items: Sequence[Item]) -> Sequence[Item]:
    return items[jax.process_index() :: jax.process_count()]


def gathered_arrays(array: np.ndarray) -> np.ndarray:
    """Every process's array of this shape, along a new first axis."""
    if jax.process_count() == 1:
        return array[None]
    from jax.experimental.multihost_utils import process_allgather

    return np.asarray(process_allgather(array))


def gathered(value: Any) -> list[Any]:
    """Every process's plain value."""
    if jax.process_count() == 1:
        return [value]
    text = json.dumps(value).encode()
    size = 1 << int(gathered_arrays(np.array(len(text), np.int32)).max()).bit_length()
    # Padded to a power of two, so that few sizes are compiled.
    texts = gathered_arrays(np.frombuffer(text.ljust(max(size, 4)), np.int32))
    return [json.loads(row.tobytes()) for row in texts]


def lead(work: Callable[[], Any]) -> Any:
    """Do ``work`` in the first process alone. All get its plain result, or its error."""
    if jax.process_count() == 1:
        return work()
    outcome: dict[str, Any] = {}
    try:
        outcome["result"] = work() if is_leader() else None
    except (HsijaxError, OSError) as error:
        outcome["error"] = str(error)
    outcome = gathered(outcome)[0]
    if "error" in outcome:
        raise InputError(outcome["error"])
    return outcome["result"]
