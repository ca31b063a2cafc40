from .blurs import Gaussian as Gaussian, MeanPool as MeanPool
from .cluster_map import ClusterMap as ClusterMap
from .edge_filters import EdgePreserving as EdgePreserving
from .file_backed import FileBacked as FileBacked
from .hsinet import HSINet as HSINet
from .projections import MNF as MNF, PCA as PCA
from .scalers import MinMax as MinMax, Standardize as Standardize, UnitLength as UnitLength
from .self_taught.encoder import Encoder as Encoder, encode as encode
from .self_taught.mica import MICA as MICA
from .self_taught.smcae import (
    SingleCAE as SingleCAE,
    SingleMCAE as SingleMCAE,
    StackedCAE as StackedCAE,
    StackedMCAE as StackedMCAE,
)
from .spectral_cae import CubicCAE as CubicCAE, SquareCAE as SquareCAE
from .ssae import SSAE as SSAE
from .unshaded import UnshadedBands as UnshadedBands, UnshadedMNF as UnshadedMNF
