"""The one training loop. It is pure, so ``vmap`` trains seeds, rates and experts together."""

from typing import TYPE_CHECKING

from hsijax.imports import on_first_use
from hsijax.parallel import hosts as hosts
from hsijax.parallel.hosts import join_hosts
from hsijax.parallel.jobs import Placement, map_jobs, placed

if TYPE_CHECKING:
    from hsijax.training.experts import train_experts
    from hsijax.training.lbfgs import minimize
    from hsijax.training.loop import Loop, TrainState, shuffled_batches, train_for, valid_pixels

__all__ = [
    "Loop", "Placement", "TrainState", "join_hosts", "map_jobs", "minimize", "placed",
    "shuffled_batches", "train_experts", "train_for", "valid_pixels",
]  # fmt: skip

__getattr__ = on_first_use(
    __name__,
    {
        "experts": ("train_experts",),
        "lbfgs": ("minimize",),
        "loop": ("Loop", "TrainState", "shuffled_batches", "train_for", "valid_pixels"),
    },
)
