"""The folder of results: rasters, pictures, reports and the model."""

from hsijax.report.writer import UnmappedError, write_maps

__all__ = ["UnmappedError", "write_maps"]
