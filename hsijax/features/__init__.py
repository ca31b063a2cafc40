"""Stages that turn an image into another, without labels."""

import lazy_loader

# These need no Flax, and are registered at once.
from hsijax.features import blurs, edge_filters, projections, scalers, unshaded  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
