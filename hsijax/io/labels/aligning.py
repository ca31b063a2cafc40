"""Put a label raster on a scene's grid, by their georeferencing."""

from dataclasses import replace

import numpy as np
from rasterio import Affine, warp

from hsijax.errors import InputError
from hsijax.io.labels.placing import to_pixels
from hsijax.scene import Scene, Window

_SOURCE_SIDE = 2048


def on_grid(raster: Scene, scene: Scene) -> Scene:
    """``raster`` as seen from the scene's pixel centres; itself if there is nothing to align."""
    own, grid = raster.georeference, scene.georeference
    if own.transform is not None and grid.gcps:
        raise InputError(
            f"{raster.name} lies on a map grid, but {scene.name} has only control points. Give the "
            "labels as points or polygons, or as a raster of the cube's size with no "
            "georeferencing."
        )
    if own.transform is None or grid.transform is None:
        return raster
    crs = own.crs if own.crs and grid.crs else None  # one that is missing is taken to be the other
    step = ~own.transform @ grid.transform
    same_grid = raster.shape == scene.shape and step.almost_equals(Affine.identity(), 1e-4)
    if crs in (None, grid.crs) and same_grid:
        return raster

    def under(window: Window) -> Window:
        """The part of the raster that lies under a window of the scene."""
        rows, cols = (np.linspace(window[k], window[k] + window.shape[k], 9) for k in (0, 1))
        ground = np.stack(
            grid.transform @ [axis.ravel() for axis in np.meshgrid(cols, rows)], axis=1
        )
        across, down = np.floor(to_pixels(scene.name, ground, crs and grid.crs, raster)).T
        return Window.around(down, across).grow(2)

    whole = under(scene.window)
    if not min(whole.intersect(raster.window).shape):
        raise InputError(
            f"{raster.name} does not overlap {scene.name}. Check the georeferencing of both, or "
            "give labels of the same ground."
        )
    side = int(np.clip(_SOURCE_SIDE * max(scene.shape) / max(whole.shape), 1, _SOURCE_SIDE))

    def read(window: Window) -> np.ndarray:
        values = np.full((raster.bands, *window.shape), np.nan)
        for block in window.blocks(side, side):
            if min((source := under(block).intersect(raster.window)).shape):
                warped = np.full((raster.bands, *block.shape), np.nan)
                warp.reproject(
                    np.moveaxis(raster.read(source, dtype=np.float64), 2, 0),
                    warped,
                    src_transform=own.transform @ Affine.translation(source.col, source.row),
                    dst_transform=grid.transform @ Affine.translation(block.col, block.row),
                    src_crs=crs or "EPSG:3857",  # any CRS will do, if both sides have the same
                    dst_crs=grid.crs if crs else "EPSG:3857",
                    dst_nodata=np.nan,
                )
                values[:, *block.relative_to(window).slices] = warped
        return np.moveaxis(values, 0, 2)

    aligned = replace(
        raster, rows=scene.rows, cols=scene.cols, reader=read, nodata=None, georeference=grid
    )
    return aligned.noting(
        f"Aligned to {scene.name} by georeferencing: each pixel takes the label at its centre."
    )
