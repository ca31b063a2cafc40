"""From coordinates on the ground to pixels of a scene, and back."""

from dataclasses import replace

import numpy as np
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import GCPTransformer, RPCTransformer

from hsijax.errors import InputError
from hsijax.scene import Georeference, Scene
from hsijax.scene.swaths import Pairs

DEGREES = CRS.from_epsg(4326)
FAR = 1e12  # pixels; where a point goes that the scene cannot show


def crs_of(place: Georeference) -> CRS | None:
    """Of the coordinates that place the pixels. RPCs take degrees, and do not say so."""
    return DEGREES if place.kind == "RPCs" else place.crs or None


def is_placed_alike(scene: Scene, shape: tuple[int, int], place: Georeference) -> bool:
    """Whether a raster has the scene's pixels, to a hundredth of one. It cannot hold a swath."""
    own = replace(scene.georeference, swath=None)
    if shape != scene.shape or place.kind is None or own.kind is None:
        return shape == scene.shape and place.kind == own.kind
    corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)], float) * shape[::-1]
    ours, theirs = to_ground(corners, own), to_ground(corners, place)
    theirs = projected(crs_of(place), crs_of(own), theirs)
    pixel = np.linalg.norm(ours[3] - ours[0]) / np.linalg.norm(corners[3])
    return bool(np.abs(ours - theirs).max() < pixel / 100)


def to_pixels(
    source: str, points: Pairs, crs: CRS | None, scene: Scene, anchors: np.ndarray | None = None
) -> Pairs:
    """Rows of x and y, in ``crs`` or else the scene's, to fractional column and row.

    The corners of outlines come with ``anchors``: for each, the index of a corner that the date
    line must not part it from. Unlike lone points, they get a position beside a swath too.
    """
    place, own = scene.georeference, crs_of(scene.georeference)
    if place.kind is None or (crs and not own):
        lack = "has no CRS" if place.kind else "is not georeferenced"
        raise InputError(
            f"{source} gives places on the ground, but {scene.name} {lack}. Georeference the cube. "
            "Or give `crs='pixels'` if they are its pixels, or `crs='none'` for its coordinates."
        )
    if not len(points):
        return points
    try:
        points = projected(crs, own, points)
    except CRSError as error:
        raise InputError(
            f"{source} cannot be projected onto {scene.name}: {error}. Name its CRS with `crs`."
        ) from None
    with np.errstate(invalid="ignore", over="ignore"):
        if place.transform is None and place.swath is not None:
            places = place.swath.to_pixels(points, beyond=anchors is not None)
        else:
            if own and own.is_geographic:
                points = _beside(points, scene, anchors)
            places = _by_formula(points, place)
    # Rounded, so that a point on a pixel's corner is not put in its neighbour by the last bit.
    return np.nan_to_num(places, nan=FAR, posinf=FAR, neginf=FAR).clip(-FAR, FAR).round(6)


def to_ground(pixels: Pairs, place: Georeference, height: float | None = None) -> Pairs:
    """Fractional columns and rows, to coordinates in ``crs_of(place)``. Only RPCs use a height."""
    cols, rows = pixels.T
    if place.transform is not None:
        return np.stack(place.transform @ (cols, rows), axis=1)
    if place.swath is not None:
        return place.swath.to_degrees(pixels)
    transformer, mean = _transformer(place)
    heights = np.full(len(rows), mean if height is None else height)
    with transformer:
        return np.stack(transformer.xy(rows, cols, heights, offset="ul"), axis=1)


def projected(source: CRS | None, target: CRS | None, points: Pairs) -> Pairs:
    """A missing CRS is taken to be the other. An impossible point becomes infinite."""
    if not (source and target and len(points)) or CRS.from_user_input(source) == target:
        return points
    try:
        return np.array(warp.transform(source, target, *points.T)).T
    except CPLE_BaseError:  # one such point fails the whole call, so halve until it stands alone
        if len(points) == 1:
            return np.full((1, 2), np.inf)
        return np.concatenate([projected(source, target, h) for h in np.array_split(points, 2)])


def near(longitudes: np.ndarray, middle: float | np.ndarray) -> np.ndarray:
    """Turned by whole circles, to within half a circle of ``middle``."""
    with np.errstate(invalid="ignore"):
        return longitudes + 360 * np.nan_to_num(np.round((middle - longitudes) / 360))


def _beside(points: Pairs, scene: Scene, anchors: np.ndarray | None) -> Pairs:
    """Longitudes as the scene counts them, whether from -180 or from 0."""
    middle = to_ground(np.array([[scene.cols / 2, scene.rows / 2]]), scene.georeference)[0, 0]
    east = np.where(np.abs(points[:, 0]) <= 360, near(points[:, 0], middle), points[:, 0])
    return np.stack([east if anchors is None else near(east, east[anchors]), points[:, 1]], axis=1)


def _by_formula(points: Pairs, place: Georeference) -> Pairs:
    if place.transform is not None:
        return np.stack(~place.transform @ tuple(points.T), axis=1)
    known, places = np.isfinite(points).all(axis=1), np.full(points.shape, np.nan)
    if known.any():
        transformer, height = _transformer(place)
        with transformer:
            found = transformer.rowcol(*points[known].T, np.full(known.sum(), height), op=float)
        places[known] = np.stack(found[::-1], axis=1)
    return places


def _transformer(place: Georeference) -> tuple[GCPTransformer | RPCTransformer, float]:
    """Also the height of the ground. With no model of the terrain, RPCs take their own mean."""
    if place.rpcs and len(place.gcps) < 3:
        return RPCTransformer(place.rpcs, RPC_PIXEL_ERROR_THRESHOLD=0.001), place.rpcs.height_off
    try:
        return GCPTransformer(list(place.gcps), tps=True), 0.0
    except (CPLE_BaseError, ValueError, SystemError):
        raise InputError(
            "The cube's control points lie in one line or repeat, so they place nothing. Correct "
            "them, or give the labels in its pixels."
        ) from None
