"""A process's devices: what they are, what they hold, and one program on all of them."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike
from jaxtyping import PyTree

from hsijax.errors import InputError
from hsijax.ops.platforms import accelerated
from hsijax.parallel.memory import physical_bytes, unclaimed_bytes
from hsijax.parallel.programs import compiled

Devices = Sequence[jax.Device]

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


def _usable_bytes(device: jax.Device) -> int | None:
    """JAX's limit, or less if other programs hold a part of the card."""
    report = device.memory_stats() or {}
    nvidia = device.device_kind.startswith(("NVIDIA", "Tesla", "Quadro"))
    unclaimed = unclaimed_bytes(device.local_hardware_id) if nvidia else None
    if "bytes_limit" not in report or unclaimed is None:
        return report.get("bytes_limit")
    own = report.get("pool_bytes", report["bytes_in_use"])
    return min(report["bytes_limit"], own + max(unclaimed - _FOR_LIBRARIES, 0))


def shared(tree: PyTree, devices: Devices) -> PyTree:
    """A copy on each device. It leaves the host once, and those that are there stay."""
    on_one = jax.device_put(tree)
    return on_one if len(devices) == 1 else jax.device_put(on_one, _sharding(tuple(devices)))


def dealt(stack: PyTree, devices: Devices) -> PyTree:
    """Each device gets its entry along the first axis, as ``pmap`` wants it."""
    return jax.device_put(stack, _sharding(tuple(devices), AXIS))


def idling(function: Callable[..., PyTree], devices: Devices) -> Callable[..., PyTree]:
    """``function`` behind an argument ``busy``. CPU devices share cores, so idle ones skip it."""

    def run(busy: jax.Array, *arguments: PyTree) -> PyTree:
        if len(devices) == 1 or devices[0].platform != "cpu":
            return function(*arguments)
        work = jax.jit(lambda: function(*arguments))
        return lax.cond(busy, work, partial(jax.tree.map, jnp.zeros_like, work.eval_shape()))

    return run


class Round:
    """Up to one item for each device. A step on all items is one program, compiled once.

    With one device a value is that of the item itself, and a step is a plain ``jit``.
    """

    def __init__(self, devices: Devices, items: int) -> None:
        self.devices, self.items = tuple(devices), items

    def join(self, values: Sequence[PyTree]) -> PyTree:
        """From each item's value to that of the round."""
        if len(self.devices) == 1:
            return values[0]

        def stack(*leaves: ArrayLike) -> jax.Array:
            leaves += leaves[-1:] * (len(self.devices) - len(leaves))
            parts = list(map(_with_first_axis, leaves, self.devices))
            shape, sharding = (len(parts), *np.shape(leaves[0])), _sharding(self.devices, AXIS)
            return jax.make_array_from_single_device_arrays(shape, sharding, parts)

        return jax.tree.map(stack, *values)

    def part(self, value: PyTree) -> list[PyTree]:
        """From the round's value to each item's, on the host."""
        if len(self.devices) == 1:
            return [jax.device_get(value)]
        own = [jax.tree.map(lambda x, k=k: x.addressable_data(k), value) for k in range(self.items)]
        return jax.tree.map(lambda x: x[0], jax.device_get(own))

    def run(
        self, function: Callable[..., PyTree], common: tuple[PyTree, ...], *values: PyTree
    ) -> PyTree:
        """``function(*common, *values)`` for each item."""
        if len(self.devices) == 1:
            return compiled(function)(*common, *values)
        return _stepper(function, self.devices)((np.int32(self.items), common), values)


def _with_first_axis(leaf: ArrayLike, device: jax.Device) -> jax.Array:
    if isinstance(leaf, jax.Array):  # moved first, or the first device would make the copy
        return jax.device_put(leaf, device)[None]
    return jax.device_put(np.asarray(leaf)[None], device)


@cache
def _stepper(
    function: Callable[..., PyTree], devices: tuple[jax.Device, ...]
) -> Callable[..., PyTree]:
    # Neither argument is ever empty: given as many arrays as ``in_axes``, ``pmap`` pairs them up.
    def step(alike: PyTree, values: PyTree) -> PyTree:
        items, common = alike
        return idling(function, devices)(lax.axis_index(AXIS) < items, *common, *values)

    return jax.pmap(step, AXIS, in_axes=(None, 0), devices=devices)


@cache
def _sharding(devices: tuple[jax.Device, ...], *axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), (AXIS,)), PartitionSpec(*axes))
