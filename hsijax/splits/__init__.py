"""Ways to divide labelled pixels: splits for experiments, and folds for choosing."""

from hsijax.splits.draws import Blocks, Split, distance_to, fraction, given, per_class
from hsijax.splits.folds import NEVER, Folds, make_folds, thin
from hsijax.splits.groups import blobs, groups_of

__all__ = [
    "NEVER", "Blocks", "Folds", "Split", "blobs", "distance_to", "fraction", "given", "groups_of",
    "make_folds", "per_class", "thin",
]  # fmt: skip
