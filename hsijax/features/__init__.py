"""Stages that turn an image into another, without labels."""

from hsijax.features.autoencoders import SingleCAE, SingleMCAE, StackedCAE, StackedMCAE
from hsijax.features.blurs import Gaussian, MeanPool
from hsijax.features.edge_preserving import EdgePreserving
from hsijax.features.mica import MICA
from hsijax.features.projections import MNF, PCA
from hsijax.features.scaling import MinMax, Standardize, UnitLength

__all__ = [
    "MICA",
    "MNF",
    "PCA",
    "EdgePreserving",
    "Gaussian",
    "MeanPool",
    "MinMax",
    "SingleCAE",
    "SingleMCAE",
    "StackedCAE",
    "StackedMCAE",
    "Standardize",
    "UnitLength",
]
