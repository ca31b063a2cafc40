"""Stages that turn views into class probabilities."""

from hsijax.classifiers.mlp import MLP, SemiSupervisedMLP

__all__ = ["MLP", "SemiSupervisedMLP"]
