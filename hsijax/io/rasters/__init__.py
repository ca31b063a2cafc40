"""Raster files: ENVI's, and whatever GDAL reads."""
