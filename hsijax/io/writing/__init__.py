"""Maps, points and polygons as files for a GIS."""
