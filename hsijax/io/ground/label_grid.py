"""Put a label raster on a scene's grid, by their georeferencing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from rasterio import Affine, warp
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from hsijax.errors import ElsewhereError, InputError
from hsijax.io.ground.pixel_positions import DEGREES, crs_of, near, to_ground, to_pixels
from hsijax.scene import Georeference, Scene, Window, gather

_SOURCE_SIDE = 2048
_MERCATOR = CRS.from_epsg(3857)


def on_grid(raster: Scene, scene: Scene, parts: int = 1) -> Scene:
    """``raster`` as seen from the scene's pixel centres; itself if there is nothing to align.

    With ``parts``, each pixel is first cut into that many along each side.
    """
    own, grid = raster.georeference, scene.georeference
    rows, cols = parts * scene.rows, parts * scene.cols
    read, gridless = None, own.transform is None and grid.transform is None
    if own.transform and grid.transform:
        read = _warper(raster, own.transform, scene, grid.transform, parts)
    elif own.kind and grid.kind and not (gridless and raster.shape == (rows, cols)):
        require_height(raster.name, scene)
        read = partial(_looked_up, raster, scene, parts)
    if read is None:
        return raster
    plain = replace(raster, nodata=None, scale=None, offset=None)
    return replace(plain, rows=rows, cols=cols, reader=read).noting(
        f"Aligned to {scene.name} by georeferencing: each pixel takes the label at its centre."
    )


def seen_from(raster: Scene, scene: Scene, pixels: np.ndarray) -> np.ndarray:
    """Columns and rows of the scene, as the raster's. A missing CRS is taken to be the other's."""
    crs = crs_of(raster.georeference) and crs_of(scene.georeference)
    return to_pixels(scene.name, to_ground(pixels, scene.georeference), crs, raster)


def _looked_up(raster: Scene, scene: Scene, parts: int, window: Window) -> np.ndarray:
    """Pixel by pixel, where one of the two has no grid."""
    cols, rows = np.floor(seen_from(raster, scene, window.centres() / parts)).astype(int).T
    inside, values = raster.window.holds(rows, cols), np.full((len(rows), raster.bands), np.nan)
    read = partial(raster.read, dtype=np.float64)
    values[inside] = gather(read, rows[inside], cols[inside], values[inside], side=1024)
    return values.reshape(*window.shape, -1)


def _warper(
    raster: Scene, source_grid: Affine, scene: Scene, pixel_grid: Affine, parts: int
) -> Callable[[Window], np.ndarray] | None:
    """GDAL's faster way from one grid to another. ``None`` if the two are the same."""
    own, grid = raster.georeference, scene.georeference
    target_grid = pixel_grid @ Affine.scale(1 / parts)
    fine = Window(0, 0, parts * scene.rows, parts * scene.cols)
    # Where one lacks a CRS, any will do for both.
    source_crs, target_crs = (own.crs, grid.crs) if own.crs and grid.crs else [_MERCATOR] * 2
    if source_crs.is_geographic and target_crs.is_geographic:
        # One may count its longitudes from 0, and the other from -180.
        middles = (source_grid @ (raster.cols / 2, 0))[0], (target_grid @ (fine.cols / 2, 0))[0]
        source_grid = Affine.translation(float(near(*middles) - middles[0]), 0) @ source_grid
    same_pixels = (~source_grid @ target_grid).almost_equals(Affine.identity(), 1e-4)
    if source_crs == target_crs and raster.shape == fine.shape and same_pixels:
        return None

    def under(window: Window) -> Window:
        """The part of the raster that lies under a window of the scene."""
        lattice = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T * window.shape + window[:2]
        across, down = np.floor(seen_from(raster, scene, lattice[:, ::-1] / parts)).T
        return Window.around(down, across).grow(2)

    whole = under(fine)
    if not min(whole.intersect(raster.window).shape):
        raise ElsewhereError(
            f"{raster.name} does not overlap {scene.name}. Check the georeferencing of both, or "
            "give labels of the same ground."
        )
    side = int(np.clip(_SOURCE_SIDE * max(fine.shape) / max(whole.shape), 1, _SOURCE_SIDE))

    def read(window: Window) -> np.ndarray:
        values = np.full((raster.bands, *window.shape), np.nan)
        for block in window.blocks(side, side):
            if min((source := under(block).intersect(raster.window)).shape):
                values[:, *block.relative_to(window).slices], _ = warp.reproject(
                    np.moveaxis(raster.read(source, dtype=np.float64), 2, 0),
                    np.full((raster.bands, *block.shape), np.nan),
                    src_transform=source_grid @ Affine.translation(source.col, source.row),
                    dst_transform=target_grid @ Affine.translation(block.col, block.row),
                    src_crs=source_crs,
                    dst_crs=target_crs,
                    dst_nodata=np.nan,
                )
        return np.moveaxis(values, 0, 2)

    return read


def at_height(scene: Scene, height: float | None) -> Scene:
    """With its RPCs turned into control points on level ground, ``height`` metres up."""
    if height is None or scene.georeference.kind != "RPCs":
        return scene
    if not np.isfinite(height):
        raise InputError(f"`height` is {height}. Give the ground's height in metres.")
    pixels = np.mgrid[0:1:12j, 0:1:12j].reshape(2, -1).T * scene.shape
    ground = to_ground(pixels[:, ::-1], scene.georeference, height)
    points = tuple(map(GroundControlPoint, *pixels.T, *ground.T))
    return replace(scene, georeference=Georeference(crs=DEGREES, gcps=points))


def require_height(source: str, scene: Scene) -> None:
    """Refuse RPCs by which a place moves half a pixel or more within their range of heights."""
    if not (rpcs := scene.georeference.rpcs) or scene.georeference.kind != "RPCs":
        return
    corners = np.array([(0, 0), (scene.cols, 0), (0, scene.rows), (scene.cols, scene.rows)], float)
    higher = to_ground(corners, scene.georeference, rpcs.height_off + rpcs.height_scale)
    shift = np.abs(to_pixels(source, higher, None, scene) - corners).max()
    if shift >= 0.5:
        raise InputError(
            f"Only RPCs place {scene.name}, so where {source} lies on it depends on the height of "
            f"the ground, by up to {shift:.1f} pixels. Orthorectify the cube, or for level ground "
            "give `height` in metres above the ellipsoid. The RPCs' mean height is "
            f"{rpcs.height_off:g}."
        )
