"""The pixels that points, lines and polygons claim, once their coordinates are understood."""

from typing import NamedTuple

import numpy as np
import shapely
from rasterio.crs import CRS
from shapely import Geometry

from hsijax.io.ground.pixel_positions import DEGREES, crs_of, near, projected, to_ground, to_pixels
from hsijax.io.labels.formats.layer import PIXELS
from hsijax.io.labels.rasterization import box_of, pixels_under
from hsijax.scene import Scene, Window

_PIECES = 64  # into which an outline is cut, where straight lines bend on their way to pixels
_NOTHING = np.empty((2, 0), np.int32)


class Claims(NamedTuple):
    parts: np.ndarray  # single points, lines and polygons, in columns and rows
    owners: np.ndarray  # the shape of each part
    rows: np.ndarray
    cols: np.ndarray
    claimants: np.ndarray  # the part of each claim


def claims_of(source: str, shapes: np.ndarray, crs: CRS | str | None, scene: Scene) -> Claims:
    """A polygon claims the pixels whose centres it covers; if there is none, the one under it."""
    parts, owners = _single_parts(shapes)
    is_point = shapely.get_type_id(parts) == shapely.GeometryType.POINT
    points, others = np.flatnonzero(is_point), np.flatnonzero(~is_point)

    def placed(coordinates: np.ndarray, anchors: np.ndarray | None = None) -> np.ndarray:
        if crs == PIXELS:
            return coordinates.clip(-1e9, 1e9)
        return to_pixels(source, coordinates, crs, scene, anchors)

    parts[points] = shapely.transform(parts[points], placed)
    cols, rows = np.floor(shapely.get_coordinates(parts[points])).T
    found = [np.stack([rows, cols, points])[:, scene.window.holds(rows, cols)].astype(int)]

    outlines, bent = parts[others], crs != PIXELS and scene.georeference.transform is None
    if bent:
        cut = shapely.segmentize(outlines, shapely.length(outlines) / _PIECES + 1e-12)
        outlines = np.where(shapely.is_empty(cut), outlines, cut)  # a flat polygon would vanish
    corners, index = shapely.get_coordinates(outlines, return_index=True)
    corners = placed(corners, anchors=np.searchsorted(index, index))
    parts[others] = shapely.set_coordinates(outlines.copy(), corners)
    if bent and scene.georeference.swath is not None:
        for k, outline in zip(others, outlines, strict=True):
            own = _on_swath(source, outline, parts[k], crs, scene)
            found.append(np.vstack([own, np.full(own.shape[1], k)]))
    else:
        found.append(under := pixels_under(parts[others], scene.window))
        under[2] = others[under[2]]
    return Claims(parts, owners, *np.concatenate(found, axis=1))


def _single_parts(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    parts, owners = shapes.copy(), np.arange(len(shapes))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    corners, index = shapely.get_coordinates(parts, return_index=True)
    sound = np.bincount(index, minlength=len(parts)) > 0
    sound[index[~(np.abs(corners) < 1e15).all(axis=1)]] = False
    return parts[sound], owners[sound]


def _on_swath(
    source: str, outline: Geometry, shape: Geometry, crs: CRS | str | None, scene: Scene
) -> np.ndarray:
    """By each pixel's own longitude and latitude. ``shape``, in pixels, only narrows the search."""
    found, corners = [_NOTHING], shapely.get_coordinates(outline)
    if shapely.get_dimensions(outline) < 2:
        held = _under(to_pixels(source, corners, crs, scene), scene.window)
        return pixels_under(np.array([shape]), scene.window)[:2] if held.size else _NOTHING
    own = CRS.from_user_input(crs) if crs else crs_of(scene.georeference) or DEGREES
    if own.is_geographic:
        corners[:, 0] = near(corners[:, 0], corners[0, 0])
        outline = shapely.set_coordinates(np.array([outline]), corners)[0]
    shapely.prepare(outline)
    for block in box_of(shape).grow(2).intersect(scene.window).blocks(512, 512):
        centres = block.centres()
        xs, ys = projected(DEGREES, own, to_ground(centres, scene.georeference)).T
        xs = near(xs, corners[0, 0]) if own.is_geographic else xs
        found.append(_under(centres[shapely.contains_xy(outline, xs, ys)], block))
    if not any(part.size for part in found):
        middle = shapely.get_coordinates(outline.representative_point())
        found.append(_under(to_pixels(source, middle, crs, scene), scene.window))
    return np.concatenate(found, axis=1)


def _under(points: np.ndarray, scene: Window) -> np.ndarray:
    cols, rows = np.floor(points).T
    return np.stack([rows, cols])[:, scene.holds(rows, cols)].astype(np.int32)
