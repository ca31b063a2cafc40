"""Jobs of one shape under ``vmap`` on every device, in batches that fit the memory.

The distinct values of each argument go to the devices once, as a table. A job is a row number in
each table, and a result that is kept is a row of another.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from hsijax.cores import core_count
from hsijax.ops.padding import padded_size
from hsijax.parallel import devices as local
from hsijax.parallel.costs import out_of_memory
from hsijax.parallel.devices import AXIS
from hsijax.progress import stop_if_unwanted

_LARGEST = 512  # jobs on a device; more fill no chip better, and all wait for the slowest


@dataclass(frozen=True, eq=False)
class Kept:
    """A result that stayed on the devices. It serves as an argument of a later job."""

    stack: PyTree
    row: int


@dataclass
class _Sizes:
    """What is known of one program, in jobs on a device."""

    most: int = _LARGEST
    compiled: set[int] = field(default_factory=set)

    def choose(self, jobs: int) -> int:
        """Even batches with little padding, or with a little more if that saves compiling."""
        batches = math.ceil(jobs / self.most)
        size = min(padded_size(math.ceil(jobs / batches), digits=4), self.most)
        near = (
            n for n in self.compiled if size <= 2 * n <= 2 * self.most and -jobs % n <= jobs / 4
        )
        return max(near, default=size)


_sizes: dict[Hashable, _Sizes] = defaultdict(_Sizes)


def _allowed(memory: int) -> int:
    return (local.free_bytes() or memory) * 2 // 3


def fetched(result: PyTree) -> PyTree:
    """A job's result as arrays, whether or not it was ``Kept``."""
    if not isinstance(result, Kept):
        return result
    return _take(jax.tree.map(lambda leaf: leaf.addressable_data(0), result.stack), result.row)


def outline(value: PyTree) -> Hashable:
    """Equal for the values that one program takes."""
    kept = isinstance(value, Kept)
    leaves, structure = jax.tree.flatten(value.stack if kept else value)
    return kept, structure, tuple(np.shape(leaf)[kept:] for leaf in leaves)


def in_batches(
    function: Callable[..., PyTree],
    common: PyTree,
    jobs: Sequence[tuple[PyTree, ...]],
    *,
    memory: int,
    most: int | None,
    keep: bool,
) -> Iterator[list[PyTree]]:
    """Yield ``function(common, *job)`` of each job, a batch at a time.

    Args:
        memory: The bytes to stay within, on devices that have none of their own.
        most: Jobs on a device at once.
    """
    devices = tuple(jax.local_devices())
    common, program = local.shared(common, devices), batched(function, devices)
    columns = (_table(column, devices) for column in zip(*jobs, strict=True))
    tables, rows = map(list, zip(*columns, strict=True))
    own = sum(leaf.nbytes // len(leaf) for leaf in jax.tree.leaves(tables))
    sizes = _sizes[function, keep, memory, most, outline(common), *map(outline, jobs[0])]
    # A batch whose arguments alone are too large is not worth compiling. One job is always tried.
    fitting = max(_allowed(memory) // (2 * own or 1), 1)
    sizes.most = min(sizes.most, most or _LARGEST, fitting)
    # A batched LAPACK call waits for a thread of the very pool that CPU devices run on.
    crowded = devices[0].platform == "cpu" and len(devices) >= max(core_count(len(devices) + 1), 2)
    lanes, done = len(devices) - (crowded and most != 1), 0

    def run(size: int, count: int) -> list[PyTree]:
        """The results of the next jobs, or none if the compiler finds the batch too large."""
        allowed, end = _allowed(memory), done + count
        at = done + np.arange(len(devices) * size).reshape(-1, size)
        picked = [numbers[np.minimum(at, end - 1)] for numbers in rows]  # padding repeats a job
        arguments = at < end, common, _gather(devices)(tables, picked)
        if size > 1 and size not in sizes.compiled:  # the call below finds this program compiled
            needs = program.lower(*arguments).compile().memory_analysis()
            assert needs is not None
            results = needs.output_size_in_bytes * (1 + keep * len(devices))
            if (needed := size * own + needs.temp_size_in_bytes + results) > allowed:
                sizes.most = max(size * allowed // needed, 1)
                return []
        stack = jax.block_until_ready(program(*arguments))
        sizes.compiled.add(size)
        if not keep:
            return _rows(stack, size, count)
        stack = jax.block_until_ready(_everywhere(devices)(stack, at))
        return [Kept(stack, row) for row in range(count)]

    while done < len(jobs):
        stop_if_unwanted()
        size = sizes.choose(-(-(len(jobs) - done) // lanes))
        try:
            found = run(size, min(lanes * size, len(jobs) - done))
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if size == 1 or not out_of_memory(error):
                raise
            sizes.most = size // 2
        else:
            done += len(found)
            yield found


@cache
def batched(function: Callable[..., PyTree], devices: tuple[jax.Device, ...]) -> jax.stages.Wrapped:
    """Takes a mask of ``(devices, jobs)``, what is common, and arguments with those axes first."""

    def on_device(real: jax.Array, common: PyTree, jobs: PyTree) -> PyTree:
        if len(real) > 1:
            return jax.vmap(lambda job: function(common, *job), axis_size=len(real))(jobs)
        # Without vmap a conditional still skips its other branch.
        result = function(common, *jax.tree.map(lambda leaf: leaf[0], jobs))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)

    def run(real: jax.Array, *arguments: PyTree) -> PyTree:
        return local.idling(on_device, devices)(real[0], real, *arguments)

    return jax.pmap(run, AXIS, in_axes=(0, None, 0), devices=devices)


def _table(column: Sequence[PyTree], devices: local.Devices) -> tuple[PyTree, np.ndarray]:
    """One argument's distinct values, stacked on every device, and each job's row."""
    if isinstance(column[0], Kept):
        stacks = {id(value.stack): value.stack for value in column}
        lengths = [max(map(len, jax.tree.leaves(stack)), default=0) for stack in stacks.values()]
        starts = dict(zip(stacks, np.cumsum([0, *lengths]), strict=False))
        table = _joined(*stacks.values()) if len(stacks) > 1 else column[0].stack
        return table, np.array([starts[id(value.stack)] + value.row for value in column], np.int32)
    found: dict[tuple[int, ...], tuple[int, PyTree]] = {}
    keys = (tuple(map(id, jax.tree.leaves(value))) for value in column)
    rows = [found.setdefault(key, (len(found), v))[0] for key, v in zip(keys, column, strict=True)]
    values = [value for _, value in found.values()]
    values += values[-1:] * (padded_size(len(values), digits=4) - len(values))
    table = jax.tree.map(lambda *leaves: np.stack(leaves), *values)
    return local.shared(table, devices), np.array(rows, np.int32)


def _rows(stack: PyTree, size: int, count: int) -> list[PyTree]:
    leaves, structure = jax.tree.flatten(jax.device_get(stack))
    places = (divmod(row, size) for row in range(count))
    return [jax.tree.unflatten(structure, [np.array(x[place]) for x in leaves]) for place in places]


@jax.jit
def _take(table: PyTree, rows: jax.Array | int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[rows], table)


@jax.jit
def _joined(*stacks: PyTree) -> PyTree:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *stacks)


@cache
def _gather(devices: tuple[jax.Device, ...]) -> Callable[..., PyTree]:
    """A program of its own, so that the sizes of the tables do not make the jobs compile anew."""
    return jax.pmap(lambda *both: list(map(_take, *both)), AXIS, in_axes=(None, 0), devices=devices)


@cache
def _everywhere(devices: tuple[jax.Device, ...]) -> Callable[..., PyTree]:
    """Apart from the jobs, since a CPU device that waits a minute for another ends the process.

    Its second argument gives ``pmap`` an axis where the results hold no array.
    """

    def gathered(stack: PyTree, _: PyTree) -> PyTree:
        return lax.all_gather(stack, AXIS, tiled=True)

    return jax.pmap(gathered, AXIS, out_axes=None, devices=devices)
