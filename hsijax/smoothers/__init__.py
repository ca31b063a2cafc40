"""Stages that improve class probabilities with their neighbours'."""

from hsijax.smoothers.crf import CRF
from hsijax.smoothers.none import NoSmoothing

__all__ = ["CRF", "NoSmoothing"]
