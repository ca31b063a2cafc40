"""A process's devices: what they are, what they hold, and one program on all of them."""

import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hsijax.ops.platforms import accelerated
from hsijax.parallel.programs import compiled

#: The name of the axis that ``pmap`` maps, for collectives.
AXIS = "devices"


def described() -> str:
    """Such as ``tpu, 16 devices (TPU v5 lite) in 4 processes``."""
    backend, count, hosts = jax.default_backend(), jax.device_count(), jax.process_count()
    kinds = ", ".join(sorted({device.device_kind for device in jax.devices()} - {backend}))
    words = f"{backend}, {count} device{'s' * (count > 1)}" + f" ({kinds})" * bool(kinds)
    forced = accelerated() and backend == "cpu"
    return words + f" in {hosts} processes" * (hosts > 1) + ", on the accelerator's path" * forced


def capacity() -> int:
    """The bytes of one device. CPU devices share the host's."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // jax.local_device_count()


def free_bytes() -> int | None:
    """Of the fullest local device. ``None`` where devices have no memory of their own."""
    reports = [device.memory_stats() or {} for device in jax.local_devices()]
    free = [own["bytes_limit"] - own["bytes_in_use"] for own in reports if "bytes_limit" in own]
    return min(free, default=None)


def shared(tree: Any, devices: Sequence[Any]) -> Any:
    """A copy on each device. It leaves the host once, and those that are there stay."""
    on_one = jax.device_put(tree)
    return on_one if len(devices) == 1 else jax.device_put(on_one, _sharding(tuple(devices)))


def dealt(stack: Any, devices: Sequence[Any]) -> Any:
    """Each device gets its entry along the first axis, as ``pmap`` wants it."""
    return jax.device_put(stack, _sharding(tuple(devices), AXIS))


def idling(function: Callable[..., Any], devices: Sequence[Any]) -> Callable[..., Any]:
    """``function`` behind an argument ``busy``. CPU devices share cores, so idle ones skip it."""

    def run(busy: Any, *arguments: Any) -> Any:
        if len(devices) == 1 or devices[0].platform != "cpu":
            return function(*arguments)
        work = jax.jit(lambda: function(*arguments))
        return lax.cond(busy, work, partial(jax.tree.map, jnp.zeros_like, work.eval_shape()))

    return run


class Round:
    """Up to one item for each device. A step on all items is one program, compiled once.

    With one device a value is that of the item itself, and a step is a plain ``jit``.
    """

    def __init__(self, devices: Sequence[Any], items: int) -> None:
        self.devices, self.items = tuple(devices), items

    def join(self, values: Sequence[Any]) -> Any:
        """From each item's value to that of the round."""
        if len(self.devices) == 1:
            return values[0]

        def stack(*leaves: Any) -> Any:
            def entry(index: Any) -> np.ndarray:
                return np.asarray(leaves[min(index[0].start, self.items - 1)])[None]

            shape = len(self.devices), *np.shape(leaves[0])
            return jax.make_array_from_callback(shape, _sharding(self.devices, AXIS), entry)

        return jax.tree.map(stack, *values)

    def part(self, value: Any) -> list[Any]:
        """From the round's value to each item's, on the host."""
        if len(self.devices) == 1:
            return [jax.device_get(value)]
        own = [jax.tree.map(lambda x, k=k: x.addressable_data(k), value) for k in range(self.items)]
        return jax.tree.map(lambda x: x[0], jax.device_get(own))

    def run(self, function: Callable[..., Any], common: tuple[Any, ...], *values: Any) -> Any:
        """``function(*common, *values)`` for each item."""
        if len(self.devices) == 1:
            return compiled(function)(*common, *values)
        return _stepper(function, self.devices)((np.int32(self.items), common), values)


@cache
def _stepper(function: Callable[..., Any], devices: tuple[Any, ...]) -> Callable[..., Any]:
    # Neither argument is ever empty: given as many arrays as ``in_axes``, ``pmap`` pairs them up.
    def step(alike: Any, values: Any) -> Any:
        items, common = alike
        return idling(function, devices)(lax.axis_index(AXIS) < items, *common, *values)

    return jax.pmap(step, AXIS, in_axes=(None, 0), devices=devices)


@cache
def _sharding(devices: tuple[Any, ...], *axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), (AXIS,)), PartitionSpec(*axes))
