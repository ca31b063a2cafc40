"""Stages that improve class probabilities with their neighbours'."""

from hsijax.smoothers.crf import CRF
from hsijax.smoothers.edge_crf import EdgeCRF
from hsijax.smoothers.mrf import MRF
from hsijax.smoothers.none import NoSmoothing
from hsijax.smoothers.random_walk import RandomWalk
from hsijax.smoothers.superpixel_vote import SuperpixelVote

__all__ = ["CRF", "MRF", "EdgeCRF", "NoSmoothing", "RandomWalk", "SuperpixelVote"]
