"""Put a label raster on a scene's grid, by their georeferencing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from rasterio import Affine, warp
from rasterio.control import GroundControlPoint
from rasterio.transform import RPCTransformer

from hsijax.errors import ElsewhereError, InputError
from hsijax.io.ground.pixel_positions import DEGREES, crs_of, near, to_ground, to_pixels
from hsijax.scene import Georeference, Scene, Window, gather

_SOURCE_SIDE = 2048


def on_grid(raster: Scene, scene: Scene, parts: int = 1) -> Scene:
    """``raster`` as seen from the scene's pixel centres; itself if there is nothing to align.

    With ``parts``, each pixel is first cut into that many along each side.
    """
    own, grid = raster.georeference, scene.georeference
    if grid.transform is not None:
        grid = replace(grid, transform=grid.transform @ Affine.scale(1 / parts))
    scene = replace(scene, rows=parts * scene.rows, cols=parts * scene.cols, georeference=grid)
    gridless = own.transform is None and grid.transform is None
    if None in (own.kind, grid.kind) or (raster.shape == scene.shape and gridless):
        return raster
    if own.transform is None or grid.transform is None:
        require_height(raster.name, scene)
        uncut = parts if grid.transform is None else 1  # only a transform has been scaled above
        return _aligned(raster, scene, partial(_looked_up, raster, scene, uncut))
    source_grid, target_grid = own.transform, grid.transform
    crs = own.crs if own.crs and grid.crs else None  # one that is missing is taken to be the other
    if crs and grid.crs and crs.is_geographic and grid.crs.is_geographic:
        # One may count its longitudes from 0, and the other from -180.
        middles = (source_grid @ (raster.cols / 2, 0))[0], (target_grid @ (scene.cols / 2, 0))[0]
        source_grid = Affine.translation(float(near(*middles) - middles[0]), 0) @ source_grid
        raster = replace(raster, georeference=replace(own, transform=source_grid))
    step = ~source_grid @ target_grid
    same_grid = raster.shape == scene.shape and step.almost_equals(Affine.identity(), 1e-4)
    if crs in (None, grid.crs) and same_grid:
        return raster

    def under(window: Window) -> Window:
        """The part of the raster that lies under a window of the scene."""
        lattice = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T * window.shape + window[:2]
        ground = to_ground(lattice[:, ::-1], grid)
        across, down = np.floor(to_pixels(scene.name, ground, crs and grid.crs, raster)).T
        return Window.around(down, across).grow(2)

    whole = under(scene.window)
    if not min(whole.intersect(raster.window).shape):
        raise ElsewhereError(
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
                    src_transform=source_grid @ Affine.translation(source.col, source.row),
                    dst_transform=target_grid @ Affine.translation(block.col, block.row),
                    src_crs=crs or "EPSG:3857",  # any CRS will do, if both sides have the same
                    dst_crs=grid.crs if crs else "EPSG:3857",
                    dst_nodata=np.nan,
                )
                values[:, *block.relative_to(window).slices] = warped
        return np.moveaxis(values, 0, 2)

    return _aligned(raster, scene, read)


def _looked_up(raster: Scene, scene: Scene, parts: int, window: Window) -> np.ndarray:
    """Pixel by pixel, where one of the two has no grid."""
    ground, crs = (
        to_ground(window.centres() / parts, scene.georeference),
        crs_of(scene.georeference),
    )
    cols, rows = np.floor(
        to_pixels(scene.name, ground, crs_of(raster.georeference) and crs, raster)
    ).T
    inside, values = raster.window.holds(rows, cols), np.full((len(rows), raster.bands), np.nan)
    down, across = rows[inside].astype(int), cols[inside].astype(int)
    read = partial(raster.read, dtype=np.float64)
    values[inside] = gather(read, down, across, values[inside], side=_SOURCE_SIDE // 2)
    return values.reshape(*window.shape, -1)


def _aligned(raster: Scene, scene: Scene, read: Callable[[Window], np.ndarray]) -> Scene:
    plain = replace(raster, reader=read, nodata=None, scale=None, offset=None)
    aligned = replace(plain, rows=scene.rows, cols=scene.cols, georeference=scene.georeference)
    return aligned.noting(
        f"Aligned to {scene.name} by georeferencing: each pixel takes the label at its centre."
    )


def at_height(scene: Scene, height: float | None) -> Scene:
    """With its RPCs turned into control points on level ground, ``height`` metres up."""
    if height is None or scene.georeference.kind != "RPCs":
        return scene
    if not np.isfinite(height):
        raise InputError(f"`height` is {height}. Give the ground's height in metres.")
    rows, cols = (np.mgrid[0:1:12j, 0:1:12j].reshape(2, -1).T * scene.shape).T
    with RPCTransformer(scene.georeference.rpcs, RPC_PIXEL_ERROR_THRESHOLD=0.001) as transformer:
        ground = transformer.xy(rows, cols, np.full(len(rows), height), offset="ul")
    points = tuple(map(GroundControlPoint, rows, cols, *ground))
    return replace(scene, georeference=Georeference(crs=DEGREES, gcps=points))


def require_height(source: str, scene: Scene) -> None:
    """Refuse RPCs by which a place moves half a pixel or more within their range of heights."""
    if not (rpcs := scene.georeference.rpcs) or scene.georeference.kind != "RPCs":
        return
    corners = np.array([(0, 0), (scene.cols, 0), (0, scene.rows), (scene.cols, scene.rows)], float)
    higher = at_height(scene, rpcs.height_off + rpcs.height_scale).georeference
    shift = np.abs(to_pixels(source, to_ground(corners, higher), None, scene) - corners).max()
    if shift >= 0.5:
        raise InputError(
            f"Only RPCs place {scene.name}, so where {source} lies on it depends on the height of "
            f"the ground, by up to {shift:.1f} pixels. Orthorectify the cube, or for level ground "
            "give `height` in metres above the ellipsoid. The RPCs' mean height is "
            f"{rpcs.height_off:g}."
        )
