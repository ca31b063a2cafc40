"""Many like jobs (trials, folds, candidates) through one compiled program.

A job is written once. Jobs of one shape run by ``vmap`` in batches, which ``pmap`` spreads over the
devices. On a single CPU device, and for stages of the host, each has a thread instead.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple

import jax
from jaxtyping import PyTree

from hsijax import progress
from hsijax.cores import core_count
from hsijax.ops.platforms import accelerated
from hsijax.parallel.batches import fetched, in_batches, outline
from hsijax.parallel.programs import compiled
from hsijax.parallel.threads import side_by_side, thread_count

Job = tuple[PyTree, ...]


class Placement(NamedTuple):
    """How jobs are batched. An accelerator needs many to be full; a CPU is faster with one."""

    memory: int = 2 * 10**9  #: bytes for a batch, on devices that have no memory of their own
    batch: int | None = None  #: jobs under one ``vmap``; by default 1 on a CPU, else all that fit


def map_jobs(
    function: Callable[..., PyTree],
    shared: PyTree,
    jobs: Sequence[Job],
    *,
    label: str = "Working",
    keep: bool = False,
    placement: Placement = Placement(),  # noqa: B008
) -> list[PyTree]:
    """``[function(shared, *job) for job in jobs]``.

    A job starts with its stage. If that runs on the host, the job is neither traced nor stacked.

    Args:
        keep: Leave the results on the devices. Each then serves only as an argument of a later job.
        placement: How many jobs run at once.
    """
    memory, batch = placement
    most = batch or (None if accelerated() else 1)
    singly = most == jax.local_device_count() == 1
    alone: list[int] = []
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for index, job in enumerate(jobs):
        (alone if singly or job[0].host else alike[tuple(map(outline, job))]).append(index)
    results: list[PyTree] = [None] * len(jobs)
    with progress.task(label, len(jobs)) as advance:

        def run_alone(index: int) -> None:
            stage, *rest = map(fetched, jobs[index])
            run = function if stage.host else compiled(function)
            results[index] = jax.block_until_ready(run(shared, stage, *rest))
            advance(1)

        for own in alike.values():
            left, listed = iter(own), [jobs[index] for index in own]
            for found in in_batches(function, shared, listed, memory=memory, most=most, keep=keep):
                for result in found:
                    results[next(left)] = result
                advance(len(found))
        # Mixed up, so that threads start on different shapes and compile side by side.
        alone.sort(key=lambda index: hash((index,)))
        threads = thread_count() if singly else core_count()
        side_by_side([partial(run_alone, index) for index in alone], threads)
    return results
