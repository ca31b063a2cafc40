"""From coordinates on the ground to pixels of a scene."""

from typing import Any

import numpy as np
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import GCPTransformer

from hsijax.errors import InputError
from hsijax.scene import Scene

_FAR = 1e12  # pixels; where a point goes that the scene's projection cannot show


def to_pixels(source: str, points: np.ndarray, crs: Any, scene: Scene) -> np.ndarray:
    """Rows of x and y, in ``crs`` or else the scene's, to fractional column and row."""
    place = scene.georeference
    if place.transform is None and len(place.gcps) < 3:
        raise InputError(
            f"{source} gives places on the ground, but {scene.name} is not georeferenced. Give a "
            "label raster on its grid, or a CSV with the columns row, col and class."
        )
    if crs and not place.crs:
        raise InputError(
            f"{source} has a CRS but {scene.name} has none, so they cannot be aligned. Assign the "
            "cube its CRS, or give a CSV with x, y and class in the cube's own coordinates."
        )
    if not len(points):
        return points
    xs, ys = points.T
    try:
        if crs and CRS.from_user_input(crs) != place.crs:
            xs, ys = _projected(crs, place.crs, points).T
    except CRSError as error:
        raise InputError(
            f"{source} cannot be projected onto {scene.name}: {error}. Check its CRS, and that the "
            "coordinates are not swapped."
        ) from None
    with np.errstate(invalid="ignore"):
        if place.transform is None:
            with GCPTransformer(list(place.gcps), tps=True) as transformer:
                rows, cols = transformer.rowcol(xs, ys, op=float)
        else:
            cols, rows = ~place.transform @ (xs, ys)
    # Rounded, so that a point on a pixel's corner is not put in its neighbour by the last bit.
    places = np.stack([cols, rows], axis=1)
    return np.nan_to_num(places, nan=_FAR, posinf=_FAR, neginf=_FAR).round(6)


def _projected(source: Any, target: Any, points: np.ndarray) -> np.ndarray:
    """One impossible point fails a whole call, so halve until it stands alone."""
    try:
        return np.array(warp.transform(source, target, *points.T)).T
    except CPLE_BaseError:
        if len(points) == 1:
            return np.full((1, 2), np.inf)
        return np.concatenate(
            [_projected(source, target, half) for half in np.array_split(points, 2)]
        )
