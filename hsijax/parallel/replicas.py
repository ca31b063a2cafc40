"""One model on many devices, each with a part of every batch.

A program is written for the whole batch, and the compiler divides it. So any loss gives the same
result on any number of devices, also one that draws masks, keeps batch statistics or compares
patches with each other. Under ``pmap`` each of those would need the loss's help.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from hsijax.errors import InputError, warn
from hsijax.ops.platforms import accelerated
from hsijax.parallel.devices import AXIS, Devices
from hsijax.parallel.hosts import require_joined
from hsijax.parallel.programs import cpu_options


class Replicas:
    """The most devices that share a batch evenly.

    ``devices`` are those of all hosts. They may be absent ones, which serve only to compile.
    """

    def __init__(self, batch_size: int, devices: Devices | None = None) -> None:
        require_joined()
        devices = devices or jax.devices()
        numbers = sorted({device.process_index for device in devices})
        hosts = [[d for d in devices if d.process_index == number] for number in numbers]
        if batch_size % len(hosts):
            raise InputError(
                f"A batch of {batch_size} cannot be split over {len(hosts)} processes. Set "
                f"batch_size to a multiple of {len(devices)}."
            )
        present, share = len(hosts[0]), batch_size // len(hosts)
        #: On each host.
        self.count = max(n for n in range(1, present + 1) if share % n == 0)
        self.devices = [device for host in hosts for device in host[: self.count]]
        if len(self.devices) < len(devices):
            warn(
                f"A batch of {batch_size} splits evenly over only {len(self.devices)} of "
                f"{len(devices)} devices. The others stay idle."
            )
        mesh = Mesh(np.array(self.devices), (AXIS,), axis_types=(AxisType.Auto,))
        self._whole = NamedSharding(mesh, PartitionSpec())
        self._parted = NamedSharding(mesh, PartitionSpec(AXIS))
        self._any = self.program(lambda votes: votes.max(axis=0))
        #: A new copy of a tree on every device. All hosts give the same.
        self.copies = self.program(lambda tree: jax.tree.map(jnp.copy, tree))

    def program(
        self, function: Callable[..., PyTree], *, training: bool = False, gives_batch: bool = False
    ) -> jax.stages.Wrapped:
        """Every device gets the whole result, or its own part if the function ``gives_batch``.

        A ``training`` step uses up its first argument.
        """
        one_cpu = [device.platform for device in self.devices] == ["cpu"] and not accelerated()
        return jax.jit(
            function,
            out_shardings=self._parted if gives_batch else self._whole,
            donate_argnums=(0,) if training else (),
            compiler_options=cpu_options("step") if training and one_cpu else None,
        )

    def everywhere(self, array: np.ndarray) -> jax.Array:
        """As ``copies``, but straight from the host, so that no device ever holds it twice."""
        return jax.make_array_from_callback(array.shape, self._whole, array.__getitem__)

    def split(self, batch: PyTree) -> PyTree:
        """The whole batch on the devices, from this host's part."""
        return jax.tree.map(partial(jax.make_array_from_process_local_data, self._parted), batch)

    def outline(self, tree: PyTree, batch: PyTree) -> tuple[PyTree, PyTree]:
        """What stands for a program's two arguments when it is lowered."""

        def like(sharding: NamedSharding, leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding)

        whole, parted = (partial(like, sharding) for sharding in (self._whole, self._parted))
        return jax.tree.map(whole, tree), jax.tree.map(parted, batch)

    def any(self, *votes: bool) -> jax.Array:
        """Whether any host has cast each vote. It is on the devices, so that nothing waits."""
        return self._any(self.split(np.tile(np.array(votes, np.int32), (self.count, 1))))

    @staticmethod
    def first(tree: PyTree) -> PyTree:
        """One device's copy, on the host."""
        return jax.tree.map(lambda leaf: np.array(leaf.addressable_data(0)), tree)

    @staticmethod
    def snapshot(tree: PyTree) -> PyTree:
        """One device's copy, made anew there, to outlast the step that consumes ``tree``."""
        return _copied(jax.tree.map(lambda leaf: leaf.addressable_data(0), tree))


@jax.jit
def _copied(tree: PyTree) -> PyTree:
    return jax.tree.map(jnp.copy, tree)
