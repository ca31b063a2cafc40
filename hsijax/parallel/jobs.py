"""Many like jobs (trials, folds, candidates) through one compiled program.

A job is written once. Jobs of one shape are stacked, run by ``vmap`` in batches that fit the
memory, and spread over the devices by ``pmap``.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from hsijax import progress
from hsijax.parallel.threads import side_by_side, thread_count

Job = tuple[Any, ...]


class Placement(NamedTuple):
    """How jobs are batched. An accelerator needs many to be full; a CPU is faster with one."""

    memory: int = 2 * 10**9  #: the bytes that a batch may take
    batch: int | None = None  #: jobs under one ``vmap``; by default 1 on a CPU, else all that fit


_placement: ContextVar[Placement] = ContextVar("placement", default=Placement())  # noqa: B039


@contextmanager
def placed(placement: Placement) -> Iterator[None]:
    """Batch the jobs that run inside by ``placement``."""
    token = _placement.set(placement)
    try:
        yield
    finally:
        _placement.reset(token)


@cache
def compiled(function: Callable[..., Any], large: bool = False) -> Any:
    """On a CPU, a ``large`` program skips LLVM's later passes, which cost more than they save."""
    brief = large and jax.default_backend() == "cpu"
    return jax.jit(
        function, compiler_options={"xla_backend_optimization_level": 1} if brief else {}
    )


def map_jobs(
    function: Callable[..., Any], shared: Any, jobs: Sequence[Job], *, label: str = "Working"
) -> list[Any]:
    """``[function(shared, *job) for job in jobs]``.

    A job starts with its stage. If that runs on the host, the job is neither traced nor stacked.
    """
    alike: dict[Any, list[int]] = defaultdict(list)
    for index, job in enumerate(jobs):
        leaves, structure = jax.tree.flatten(job)
        alike[structure, tuple(np.shape(leaf) for leaf in leaves)].append(index)

    calls: list[tuple[list[int], Callable[[], list[Any]]]] = []
    for indices in alike.values():
        run, size = _runner(function, shared, jobs[indices[0]], len(indices))
        for start in range(0, len(indices), size):
            chunk = indices[start : start + size]
            calls.append((chunk, partial(run, [jobs[index] for index in chunk])))

    results: list[Any] = [None] * len(jobs)
    with progress.task(label, len(jobs)) as advance:

        def finish(chunk: list[int], call: Callable[[], list[Any]]) -> None:
            for index, result in zip(chunk, jax.block_until_ready(call()), strict=True):
                results[index] = result
            advance(len(chunk))

        # Mixed up, so that threads start on different shapes and compile side by side.
        calls.sort(key=lambda call: hash((call[0][0],)))
        side_by_side([partial(finish, *call) for call in calls])
    return results


def on_each_device(works: Sequence[Callable[[], Any]]) -> list[Any]:
    """At most one work for each local device, all at once. Unlike jobs, they may use the host."""

    def run(work: Callable[[], Any], device: Any) -> Any:
        with jax.default_device(device):
            return work()

    placed = [partial(run, *pair) for pair in zip(works, jax.local_devices(), strict=False)]
    return side_by_side(placed, threads=len(placed))


def _runner(
    function: Callable[..., Any], shared: Any, job: Job, count: int
) -> tuple[Callable[[list[Job]], list[Any]], int]:
    """How to run jobs like this one, and how many to take at a time."""
    if job[0].host:
        return lambda jobs: [function(shared, *jobs[0])], 1
    devices = min(jax.local_device_count(), count)
    # A power of two, to compile for few sizes.
    needed = 1 << (-(-count // devices) - 1).bit_length()
    batch = min(_batch(function, shared, job), needed) if needed > 1 else 1
    if devices == batch == 1:
        return lambda jobs: [compiled(function, job[0].costly)(shared, *jobs[0])], 1
    return partial(_run_stacked, function, shared, devices, batch), devices * batch


def _batch(function: Callable[..., Any], shared: Any, job: Job) -> int:
    memory, batch = _placement.get()
    if batch is None and jax.default_backend() == "cpu":
        return 1
    needs = compiled(function).lower(shared, *job).compile().memory_analysis()
    own = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(job))
    each = own + needs.temp_size_in_bytes + needs.output_size_in_bytes
    fitting = max(memory // (2 * thread_count() * each), 1)
    return min(fitting, batch or fitting)


def _run_stacked(
    function: Callable[..., Any], shared: Any, devices: int, batch: int, jobs: list[Job]
) -> list[Any]:
    # The last batch repeats a job rather than compile for another size.
    padded = jobs + jobs[-1:] * (devices * batch - len(jobs))
    stacked = jax.tree.map(
        lambda *leaves: np.stack(leaves).reshape(devices, batch, *np.shape(leaves[0])), *padded
    )
    results = jax.device_get(_mapped(function, devices)(shared, stacked))

    def result(device: int, place: int) -> Any:
        return jax.tree.map(lambda leaf: leaf[device, place].copy(), results)

    return [result(*divmod(index, batch)) for index in range(len(jobs))]


@cache
def _mapped(function: Callable[..., Any], count: int) -> Callable[..., Any]:
    batched = jax.vmap(lambda shared, job: function(shared, *job), in_axes=(None, 0))
    return jax.pmap(batched, in_axes=(None, 0), devices=jax.local_devices()[:count])
