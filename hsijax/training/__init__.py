"""The one training loop. It is pure, so ``vmap`` trains seeds, rates and experts together."""

from hsijax.parallel.hosts import join_hosts
from hsijax.parallel.jobs import Placement, map_jobs
from hsijax.training.batches import shuffled_batches, valid_pixels
from hsijax.training.experts import train_experts
from hsijax.training.lbfgs import minimize
from hsijax.training.loop import Loop, train_for
from hsijax.training.steps import TrainState

__all__ = [
    "Loop", "Placement", "TrainState", "join_hosts", "map_jobs", "minimize",
    "shuffled_batches", "train_experts", "train_for", "valid_pixels",
]  # fmt: skip
