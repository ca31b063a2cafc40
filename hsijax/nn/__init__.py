"""Every network as a Flax module, and the shipped weights. ``hsijax.losses`` has their losses."""

from hsijax.nn.aerorit import AeroRITUNet
from hsijax.nn.dense_unet import DenseUNet
from hsijax.nn.hsinet import Architecture, HSINet, Levels
from hsijax.nn.hsinet_crf import CRFLayer, HSINetCRF
from hsijax.nn.hybridsn import HybridSN
from hsijax.nn.ica import ICA
from hsijax.nn.mcae import MCAE, Encoded
from hsijax.nn.pelu import PELU
from hsijax.nn.sparse_autoencoder import SparseAutoencoder
from hsijax.nn.spectral_cae import SpectralCAE
from hsijax.nn.ss_mlp import SSMLP
from hsijax.nn.unet import UNet
from hsijax.nn.weights import pretrained

__all__ = [
    "ICA", "MCAE", "PELU", "SSMLP", "AeroRITUNet", "Architecture", "CRFLayer", "DenseUNet",
    "Encoded", "HSINet", "HSINetCRF", "HybridSN", "Levels", "SparseAutoencoder", "SpectralCAE",
    "UNet", "pretrained",
]  # fmt: skip
