"""Stages that turn views into class probabilities."""

from hsijax.classifiers.forest import RandomForest
from hsijax.classifiers.kernel_ridge import KernelRidge
from hsijax.classifiers.mlp import MLP, SemiSupervisedMLP
from hsijax.classifiers.svm import SVM

__all__ = ["MLP", "SVM", "KernelRidge", "RandomForest", "SemiSupervisedMLP"]
