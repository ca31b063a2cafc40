"""Stages that turn an image into another, without labels."""

from typing import TYPE_CHECKING

from hsijax.features.blurs import Gaussian, MeanPool
from hsijax.features.edge_filters import EdgePreserving
from hsijax.features.projections import MNF, PCA
from hsijax.features.scalers import MinMax, Standardize, UnitLength
from hsijax.features.unshaded import UnshadedBands, UnshadedMNF
from hsijax.imports import on_first_use

if TYPE_CHECKING:
    from hsijax.features.cluster_map import ClusterMap
    from hsijax.features.hsinet import HSINet
    from hsijax.features.self_taught.mica import MICA
    from hsijax.features.self_taught.smcae import SingleCAE, SingleMCAE, StackedCAE, StackedMCAE
    from hsijax.features.spectral_cae import CubicCAE, SquareCAE
    from hsijax.features.ssae import SSAE

__all__ = [
    "MICA", "MNF", "PCA", "SSAE", "ClusterMap", "CubicCAE", "EdgePreserving", "Gaussian", "HSINet",
    "MeanPool", "MinMax", "SingleCAE", "SingleMCAE", "SquareCAE", "StackedCAE", "StackedMCAE",
    "Standardize", "UnitLength", "UnshadedBands", "UnshadedMNF",
]  # fmt: skip

__getattr__ = on_first_use(
    __name__,
    {
        "cluster_map": ("ClusterMap",),
        "hsinet": ("HSINet",),
        "self_taught.mica": ("MICA",),
        "self_taught.smcae": ("SingleCAE", "SingleMCAE", "StackedCAE", "StackedMCAE"),
        "spectral_cae": ("CubicCAE", "SquareCAE"),
        "ssae": ("SSAE",),
    },
)
