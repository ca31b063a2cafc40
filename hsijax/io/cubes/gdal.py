"""Moved."""

from hsijax.io.rasters.gdal import georeference_of, open_dataset

__all__ = ["georeference_of", "open_dataset"]
