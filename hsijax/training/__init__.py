"""The one training loop, and the one way to spread work over cores and devices."""

from hsijax.training.devices import Placement, map_jobs, placed
from hsijax.training.loop import Loop, TrainState, shuffled_batches

__all__ = ["Loop", "Placement", "TrainState", "map_jobs", "placed", "shuffled_batches"]
