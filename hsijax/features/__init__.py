"""Stages that turn an image into another, without labels."""

from hsijax.features.blurs import Gaussian, MeanPool
from hsijax.features.cluster_map import ClusterMap
from hsijax.features.edge_preserving import EdgePreserving
from hsijax.features.hsinet import HSINet
from hsijax.features.projections import MNF, PCA
from hsijax.features.scaling import MinMax, Standardize, UnitLength
from hsijax.features.self_taught.mica import MICA
from hsijax.features.self_taught.smcae import SingleCAE, SingleMCAE, StackedCAE, StackedMCAE
from hsijax.features.spectral_cae import CubicCAE, SquareCAE
from hsijax.features.ssae import SSAE
from hsijax.features.unshaded import UnshadedBands, UnshadedMNF

__all__ = [
    "MICA", "MNF", "PCA", "SSAE", "ClusterMap", "CubicCAE", "EdgePreserving", "Gaussian", "HSINet",
    "MeanPool", "MinMax", "SingleCAE", "SingleMCAE", "SquareCAE", "StackedCAE", "StackedMCAE",
    "Standardize", "UnitLength", "UnshadedBands", "UnshadedMNF",
]  # fmt: skip
