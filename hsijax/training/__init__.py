"""The one training loop, and the one way to spread work over cores and devices."""

from hsijax.parallel.hosts import join_hosts
from hsijax.parallel.jobs import Placement, map_jobs, placed
from hsijax.training.loop import Loop, TrainState, shuffled_batches, train_for, valid_pixels

__all__ = [
    "Loop",
    "Placement",
    "TrainState",
    "join_hosts",
    "map_jobs",
    "placed",
    "shuffled_batches",
    "train_for",
    "valid_pixels",
]
