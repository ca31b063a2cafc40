"""A process's devices: what they are, what they hold, and one program on all of them."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hsijax.errors import InputError
from hsijax.ops.platforms import accelerated
from hsijax.parallel.gpus import unclaimed_bytes
from hsijax.parallel.memory import physical_bytes
from hsijax.parallel.programs import compiled

#: The name of the axis that ``pmap`` maps, for collectives.
AXIS = "devices"
_FOR_LIBRARIES = 2**29  # bytes that cuBLAS, cuDNN and loaded kernels take outside JAX's pool
_FULL = 2**27  # bytes, in less than which no work is begun


def described() -> str:
    """Such as ``tpu, 16 devices (TPU v5 lite) in 4 processes``."""
    backend, count, hosts = jax.default_backend(), jax.device_count(), jax.process_count()
    kinds = ", ".join(sorted({device.device_kind for device in jax.devices()} - {backend}))
    words = f"{backend}, {count} device{'s' * (count > 1)}" + f" ({kinds})" * bool(kinds)
    forced = accelerated() and backend == "cpu"
    return words + f" in {hosts} processes" * (hosts > 1) + ", on the accelerator's path" * forced


def require_devices() -> None:
    """Start JAX's devices. One that is missing or full is an ``InputError``."""
    remedy = "To run on the CPU instead, set JAX_PLATFORMS=cpu."
    try:
        devices = jax.local_devices()
    except (RuntimeError, AssertionError) as error:  # JAX asserts where it has skipped them all
        asked = jax.config.values["jax_platforms"] or "accelerator"
        cause = str(error).partition(" (set JAX_")[0].partition(" (you may")[0] or "none is visible"
        raise InputError(
            f"JAX could not start the {asked} device: {cause}. For a GPU, check with nvidia-smi "
            "that there is one with free memory, and install the extra cuda12 or cuda13. " + remedy
        ) from error
    for device in devices:
        if (usable := _usable_bytes(device)) is not None and usable < _FULL:
            raise InputError(
                f"The GPU {device.id} ({device.device_kind}) is full: other programs leave "
                f"{usable / 1e6:.0f} MB to compute in. See which with nvidia-smi, and stop them "
                f"or choose another GPU with CUDA_VISIBLE_DEVICES. {remedy}"
            )


def capacity() -> int:
    """The bytes that this process can hold on each device. CPU devices share the host's."""
    usable = [own for own in map(_usable_bytes, jax.local_devices()) if own is not None]
    return min(usable, default=physical_bytes() // jax.local_device_count())


def free_bytes() -> int | None:
    """Of the fullest local device. ``None`` where devices have no memory of their own."""
    free = [
        max(usable - device.memory_stats()["bytes_in_use"], 1)
        for device in jax.local_devices()
        if (usable := _usable_bytes(device)) is not None
    ]
    return min(free, default=None)


def _usable_bytes(device: Any) -> int | None:
    """JAX's limit, or less if other programs hold a part of the card."""
    report = device.memory_stats() or {}
    if "bytes_limit" not in report or (unclaimed := unclaimed_bytes(device)) is None:
        return report.get("bytes_limit")
    own = report.get("pool_bytes", report["bytes_in_use"])
    return min(report["bytes_limit"], own + max(unclaimed - _FOR_LIBRARIES, 0))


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
            def entry(index: Any) -> Any:
                leaf = leaves[min(index[0].start, self.items - 1)]
                if isinstance(leaf, jax.Array):  # bound to its device, or the first would copy it
                    return jax.device_put(leaf, self.devices[index[0].start])[None]
                return np.asarray(leaf)[None]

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
