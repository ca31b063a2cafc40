"""Ways to divide labelled pixels: splits for experiments, and folds for choosing."""

from hsijax.splits.draws import Split, per_class
from hsijax.splits.folds import NEVER, Folds, blobs, groups_of, make_folds, thin

__all__ = ["NEVER", "Folds", "Split", "blobs", "groups_of", "make_folds", "per_class", "thin"]
