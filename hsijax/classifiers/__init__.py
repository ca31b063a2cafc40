"""Stages that turn views into class probabilities."""

from hsijax.classifiers.chains import Chains, Independent
from hsijax.classifiers.fine_tuned import FineTuned
from hsijax.classifiers.hsinet_crf import HSINetCRF
from hsijax.classifiers.kernel_ridge import KernelRidge
from hsijax.classifiers.lgc import LGC
from hsijax.classifiers.mlp import MLP, SemiSupervisedMLP
from hsijax.classifiers.patch_networks.aerorit_unet import AeroRITUNet
from hsijax.classifiers.patch_networks.ceu_net import CEUNet, SingleUNet
from hsijax.classifiers.patch_networks.hybridsn import HybridSN
from hsijax.classifiers.random_forest import RandomForest
from hsijax.classifiers.svm import SVM

__all__ = [
    "LGC", "MLP", "SVM", "AeroRITUNet", "CEUNet", "Chains", "FineTuned", "HSINetCRF", "HybridSN",
    "Independent", "KernelRidge", "RandomForest", "SemiSupervisedMLP", "SingleUNet",
]  # fmt: skip
