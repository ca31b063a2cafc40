"""Stages that improve class probabilities with their neighbours'."""

from hsijax.smoothers.crf import CRF
from hsijax.smoothers.guided import EdgeCRF, SuperpixelVote
from hsijax.smoothers.mrf import MRF
from hsijax.smoothers.none import NoSmoothing
from hsijax.smoothers.random_walk import RandomWalk

__all__ = ["CRF", "MRF", "EdgeCRF", "NoSmoothing", "RandomWalk", "SuperpixelVote"]
