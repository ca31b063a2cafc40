"""One model on many devices, each with a part of every batch."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from hsijax.errors import InputError, warn

#: Gradients and batch statistics are averaged over the mapped axis of this name.
AXIS = "replicas"


class Replicas:
    """The most devices that share a batch evenly, so that their number changes no result."""

    def __init__(self, batch_size: int) -> None:
        hosts, present = jax.process_count(), jax.local_device_count()
        if batch_size % hosts:
            raise InputError(
                f"A batch of {batch_size} cannot be split over {hosts} processes. Set batch_size "
                f"to a multiple of {jax.device_count()}."
            )
        self.count = max(n for n in range(1, present + 1) if batch_size // hosts % n == 0)
        if self.count < present:
            warn(
                f"A batch of {batch_size} splits evenly over only {hosts * self.count} of "
                f"{jax.device_count()} devices. The others stay idle."
            )
        self._devices = [d for h in range(hosts) for d in jax.local_devices(h)[: self.count]]

    def map(self, function: Callable[..., Any], *, donate: bool = False) -> Callable[..., Any]:
        """Every argument and result has a first axis of this host's devices."""
        donated = (0,) if donate else ()
        return jax.pmap(function, AXIS, devices=self._devices, donate_argnums=donated)

    def copies(self, tree: Any) -> Any:
        def repeated(leaf: Any) -> np.ndarray:
            return np.broadcast_to(leaf, (self.count, *np.shape(leaf)))

        return self.map(lambda tree: tree)(jax.tree.map(repeated, tree))

    def split(self, batch: np.ndarray) -> np.ndarray:
        return batch.reshape(self.count, -1, *batch.shape[1:])

    @staticmethod
    def first(tree: Any) -> Any:
        """One device's copy, on the host."""
        return jax.tree.map(lambda leaf: np.array(leaf.addressable_data(0))[0], tree)
