"""One model on many devices, each with a part of every batch."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike
from jaxtyping import PyTree

from hsijax.errors import InputError, warn
from hsijax.ops.platforms import accelerated
from hsijax.parallel.devices import AXIS, Devices, dealt
from hsijax.parallel.hosts import require_joined
from hsijax.parallel.programs import cpu_options


class Replicas:
    """The most devices that share a batch evenly, so that their number changes no result.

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
        self._own = [d for d in self.devices if d.process_index == jax.process_index()]
        if len(self.devices) < len(devices):
            warn(
                f"A batch of {batch_size} splits evenly over only {len(self.devices)} of "
                f"{len(devices)} devices. The others stay idle."
            )
        self._any = self.map(lambda votes: jax.lax.pmax(votes, AXIS))

    def map(
        self, function: Callable[..., PyTree], *, training: bool = False
    ) -> Callable[..., PyTree]:
        """Every argument and result has a first axis of this host's devices.

        A ``training`` step uses up its first argument.
        """
        donated = (0,) if training else ()
        mapped = jax.pmap(function, AXIS, devices=self.devices, donate_argnums=donated)
        one_cpu = [device.platform for device in self.devices] == ["cpu"] and not accelerated()
        if training and one_cpu:
            return jax.jit(mapped, donate_argnums=donated, compiler_options=cpu_options("step"))
        return mapped

    def copies(self, tree: PyTree) -> PyTree:
        def repeated(leaf: ArrayLike) -> np.ndarray:
            return np.broadcast_to(leaf, (self.count, *np.shape(leaf)))

        return self.map(lambda tree: tree)(jax.tree.map(repeated, tree))

    def everywhere(self, array: np.ndarray) -> jax.Array:
        """As ``copies``, but straight from the host, so that no device ever holds it twice."""
        return dealt(np.broadcast_to(array, (self.count, *array.shape)), self._own)

    def split(self, batch: np.ndarray) -> jax.Array:
        """This host's part of a batch, on its devices."""
        return dealt(batch.reshape(self.count, -1, *batch.shape[1:]), self._own)

    def outline(self, tree: PyTree) -> PyTree:
        """What stands for each device's ``tree`` when a mapped function is lowered."""
        # With the mesh that real arguments carry, or the real call would compile again.
        mesh = Mesh(np.array(self.devices), (AXIS,)).abstract_mesh
        like = partial(jax.core.ShapedArray, sharding=NamedSharding(mesh, PartitionSpec()))
        return jax.tree.map(lambda x: like((len(self.devices), *x.shape), x.dtype), tree)

    def any(self, *votes: bool) -> jax.Array:
        """Whether any host has cast each vote. It is on the devices, so that nothing waits."""
        return self._any(np.tile(np.array(votes, np.int32), (self.count, 1)))

    @staticmethod
    def first(tree: PyTree) -> PyTree:
        """One device's copy, on the host."""
        return jax.tree.map(lambda leaf: np.array(leaf.addressable_data(0))[0], tree)

    @staticmethod
    def snapshot(tree: PyTree) -> PyTree:
        """One device's copy, made anew there, to outlast the step that consumes ``tree``."""
        return _copied(jax.tree.map(lambda leaf: leaf.addressable_data(0), tree))


@jax.jit
def _copied(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[0], tree)
