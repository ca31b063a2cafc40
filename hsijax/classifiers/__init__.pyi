from .chains import Chains as Chains, Independent as Independent
from .fine_tuning.fine_tuned import FineTuned as FineTuned
from .hsinet_crf import HSINetCRF as HSINetCRF
from .kernel_ridge import KernelRidge as KernelRidge
from .lgc import LGC as LGC
from .mlp import MLP as MLP, SemiSupervisedMLP as SemiSupervisedMLP
from .patch_networks.aerorit_unet import AeroRITUNet as AeroRITUNet
from .patch_networks.ceu_net import CEUNet as CEUNet, SingleUNet as SingleUNet
from .patch_networks.hybridsn import HybridSN as HybridSN
from .random_forest import RandomForest as RandomForest
from .segmentation.dense_unet import DenseUNet as DenseUNet
from .spectral_mixtures import SpectralMixtures as SpectralMixtures
from .svm import SVM as SVM
