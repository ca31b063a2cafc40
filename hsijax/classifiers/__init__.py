"""Stages that turn views into class probabilities."""

import lazy_loader

# It needs no Flax, and is registered at once.
from hsijax.classifiers import kernel_ridge  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
