"""Stages that turn an image into another, without labels."""

from hsijax.features.scaling import Standardize

__all__ = ["Standardize"]
