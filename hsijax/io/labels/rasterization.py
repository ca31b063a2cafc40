"""The pixels under shapes that are in pixel coordinates, by GDAL's rules."""

from itertools import pairwise

import numpy as np
import shapely
from jaxtyping import Int
from rasterio import Affine, features
from rasterio.errors import NotGeoreferencedWarning
from shapely import Geometry

from hsijax.errors import ignored
from hsijax.scene import Window

_SMALL = 256  # pixels a side, up to which a shape is burned together with others
_SINGLE = shapely.GeometryType.LINESTRING, shapely.GeometryType.POLYGON
_AT_ONCE = 4096  # shapes
_BLOCK = 2048  # a call to GDAL fills at most the square of this

#: Rows, columns, and for each the index of its shape.
Found = Int[np.ndarray, "3 pixels"]


def pixels_under(shapes: np.ndarray, scene: Window) -> Found:
    """In the order of the shapes. They may overlap, and each keeps its pixels.

    A polygon that covers no pixel's centre gets the pixel under it.
    """
    corners = np.floor(shapely.bounds(shapes)).reshape(-1, 2, 2)
    sides = corners[:, 1] - corners[:, 0] + 1
    near = ((corners[:, 1] >= 0) & (corners[:, 0] < scene.shape[::-1])).all(axis=1)
    small = near & (sides <= _SMALL).all(axis=1)
    small &= np.isin(shapely.get_type_id(shapes), _SINGLE)
    found = [np.empty((3, 0), int)]
    cells = 2 ** np.ceil(np.log2(sides.max(axis=1), where=small, out=np.zeros(len(shapes))))
    for side in np.unique(cells[small]).astype(int).tolist():
        alike, most = np.flatnonzero(small & (cells == side)), min((_BLOCK // side) ** 2, _AT_ONCE)
        for some in np.split(alike, range(most, len(alike), most)):
            rows, cols, own = _in_cells(shapes[some], corners[some, 0].astype(int), side)
            found.append(_inside(np.stack([rows, cols, some[own]]), scene))
    for k in np.flatnonzero(near & ~small):
        found += [
            np.vstack([own, np.full(own.shape[1], k)]) for own in _by_blocks(shapes[k], scene)
        ]
    empty = np.setdiff1d(np.flatnonzero(near), np.concatenate([own[2] for own in found]))
    points, own = shapely.get_coordinates(
        shapely.point_on_surface(shapes[empty]), return_index=True
    )
    found.append(_inside(np.vstack([np.floor(points).T[::-1], empty[own]]), scene).astype(int))
    joined = np.concatenate(found, axis=1)
    return joined[:, np.argsort(joined[2], kind="stable")]


def box_of(shape: Geometry) -> Window:
    left, top, right, bottom = (int(np.floor(edge)) for edge in shape.bounds)
    return Window(top, left, bottom - top + 1, right - left + 1)


def _in_cells(shapes: np.ndarray, corners: np.ndarray, side: int) -> Found:
    """Each shape is moved by whole pixels into a square of its own, so one call burns them all."""
    across = min(_BLOCK // side, len(shapes))
    moves = side * np.stack(np.divmod(np.arange(len(shapes)), across)[::-1], axis=1) - corners
    height = side * -(-len(shapes) // across)
    rows, cols = _burned(_as_geojson(shapes, moves), Window(0, 0, height, side * across))
    own = rows // side * across + cols // side
    return np.stack([rows - moves[own, 1], cols - moves[own, 0], own])


def _as_geojson(shapes: np.ndarray, moves: np.ndarray) -> list[dict[str, object]]:
    """Shapely's own conversion, shape by shape, takes ten times as long as the burning."""
    rings, owners = shapely.get_rings(shapes, return_index=True)
    lines = np.flatnonzero(shapely.get_dimensions(shapes) == 1)
    points, path = shapely.get_coordinates([*rings, *shapes[lines]], return_index=True)
    points += moves[np.append(owners, lines)[path]]
    paths = _split([*zip(*points.T.tolist(), strict=True)], path)
    polygons = [{"type": "Polygon", "coordinates": own} for own in _split(paths, owners)]
    return polygons + [{"type": "LineString", "coordinates": own} for own in paths[len(rings) :]]


def _split(items: list, owners: np.ndarray) -> list[list]:
    """The first items, by their ascending ``owners``."""
    ends = np.flatnonzero(np.diff(owners, prepend=-1, append=-1)).tolist()
    return [items[start:end] for start, end in pairwise(ends)]


def _by_blocks(shape: Geometry, scene: Window) -> list[np.ndarray]:
    blocks = box_of(shape).intersect(scene).blocks(_BLOCK, _BLOCK)
    if max(map(abs, shape.bounds)) > 1e7:  # GDAL counts in 32 bits, and walks a line's every pixel
        shape = shapely.make_valid(shape) & shapely.box(-1, -1, scene.cols + 1, scene.rows + 1)
    return [] if shape.is_empty else [_burned([shape], block) for block in blocks]


def _burned(shapes: list, block: Window) -> Int[np.ndarray, "2 pixels"]:
    corner = Affine.translation(block.col, block.row)
    with ignored(NotGeoreferencedWarning):  # rasterio's own filter can lose to another thread
        inside = features.rasterize(shapes, block.shape, transform=corner, dtype="uint8")
    return (np.argwhere(inside) + block[:2]).T


def _inside(found: np.ndarray, scene: Window) -> np.ndarray:
    return found[:, scene.holds(*found[:2])]
