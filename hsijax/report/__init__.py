"""The folder of results: rasters, pictures, reports and the model."""

from hsijax.report.batch import UnmappedError
from hsijax.report.writer import write_maps

__all__ = ["UnmappedError", "write_maps"]
