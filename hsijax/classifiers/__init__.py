"""Stages that turn views into class probabilities."""

from typing import TYPE_CHECKING

from hsijax.classifiers.kernel_ridge import KernelRidge
from hsijax.imports import on_first_use

if TYPE_CHECKING:
    from hsijax.classifiers.chains import Chains, Independent
    from hsijax.classifiers.fine_tuned import FineTuned
    from hsijax.classifiers.hsinet_crf import HSINetCRF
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

__getattr__ = on_first_use(
    __name__,
    {
        "chains": ("Chains", "Independent"),
        "fine_tuned": ("FineTuned",),
        "hsinet_crf": ("HSINetCRF",),
        "lgc": ("LGC",),
        "mlp": ("MLP", "SemiSupervisedMLP"),
        "patch_networks.aerorit_unet": ("AeroRITUNet",),
        "patch_networks.ceu_net": ("CEUNet", "SingleUNet"),
        "patch_networks.hybridsn": ("HybridSN",),
        "random_forest": ("RandomForest",),
        "svm": ("SVM",),
    },
)
