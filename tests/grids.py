"""The grid that the miniature scenes lie on."""

from rasterio import Affine

UTM = {"crs": "EPSG:32633", "transform": Affine(30, 0, 364_000, 0, -30, 5_810_000)}
