"""Several classes a pixel, from the share of it that each class covers on a finer map.

Each pixel is cut into parts, which are looked up on the map, a window at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import shapely
from rasterio import Affine, features

from hsijax.errors import InputError
from hsijax.io.ground.label_grid import on_grid, seen_from
from hsijax.io.labels.options import LabelOptions
from hsijax.scene import MultiLabels, Scene, Window
from hsijax.scene.classes import NO_CLASS
from hsijax.scene.labels import covers

_PARTS = 20  # along a pixel's side, unless the map's own pixels divide it evenly
_FEW_PARTS = 5  # on a scene with no grid, where each part is placed on its own
_SIDE = 1024  # of a window, in parts

#: The classes of a window, each with the share of every part that it covers. A layer of
#: ``NO_CLASS`` only counts as mapped.
Layers = Iterator[tuple[int, np.ndarray]]


def covered_by_raster(
    raster: Scene, layers: Callable[[np.ndarray], Layers], scene: Scene, options: LabelOptions
) -> MultiLabels:
    """``layers`` splits a window of the raster's values into its classes."""
    fine, parts = _in_parts(raster, scene)
    side = _SIDE // int(raster.bands**0.5)
    labels = _covered(lambda w: layers(fine.read(w, dtype=np.float64)), scene, parts, side, options)
    note = f"A class is present where it covers {100 * options.min_cover:g} % of a pixel."
    return replace(labels, name=raster.name, notes=raster.notes).noting(note)


def covered_by_shapes(
    shapes: np.ndarray, ids: np.ndarray, scene: Scene, options: LabelOptions
) -> MultiLabels:
    """From polygons in pixel coordinates."""
    tree = shapely.STRtree(shapes)

    def layers(window: Window) -> Layers:
        corner = Affine.translation(window.col / _PARTS, window.row / _PARTS)
        place = corner @ Affine.scale(1 / _PARTS)
        near = tree.query(shapely.box(*(place @ (0, 0)), *(place @ window.shape[::-1])))
        for class_id in np.unique(ids[near]):
            own = shapes[near[ids[near] == class_id]]
            yield class_id, features.rasterize(own, window.shape, transform=place, dtype="uint8")

    return _covered(layers, scene, _PARTS, _SIDE, options)


def _covered(
    layers: Callable[[Window], Layers], scene: Scene, parts: int, side: int, options: LabelOptions
) -> MultiLabels:
    """A class that the map has is listed, even if it covers enough of no pixel."""
    claims, classes, pixels = [np.empty((3, 0), int)], set(), max(side // parts, 1)
    for block in scene.window.blocks(pixels, pixels):
        window = Window(*(parts * n for n in block))
        mapped, present = np.zeros(window.shape, bool), []
        for class_id, layer in layers(window):
            mapped |= layer > 0
            if class_id != NO_CLASS:
                present.append((class_id, covers(_mean(layer, parts), options.min_cover)))
        known = bool(present) and covers(_mean(mapped, parts), options.min_mapped)
        for class_id, where in present:
            places = np.argwhere(where & known) + block[:2]
            claims.append(np.vstack([places.T, np.full(len(places), class_id)]))
            classes.add(class_id)
    return MultiLabels.from_claims(scene.shape, np.hstack(claims), classes)


def _mean(values: np.ndarray, parts: int) -> np.ndarray:
    rows, cols = values.shape
    strips = values.reshape(rows // parts, parts, cols).sum(axis=1, dtype=np.float32)
    return strips.reshape(rows // parts, cols // parts, parts).sum(axis=2) / parts**2


def _in_parts(raster: Scene, scene: Scene) -> tuple[Scene, int]:
    """The raster on the grid of the parts, and their number along a pixel's side."""
    if raster.georeference.transform is None or scene.georeference.kind is None:
        parts = raster.rows // scene.rows
        if raster.shape != (parts * scene.rows, parts * scene.cols):
            raise InputError(
                f"{raster.name} is {raster.rows} x {raster.cols} pixels but {scene.name} is "
                f"{scene.rows} x {scene.cols}, and they are not both georeferenced. Georeference "
                "both, or export the labels on the cube's grid or a whole multiple of it."
            )
        return raster, parts
    if scene.georeference.transform is None:
        return on_grid(raster, scene, _FEW_PARTS), _FEW_PARTS
    pixel = np.array([(0, 0), (1, 0), (0, 1)], float)
    corners = seen_from(raster, scene, pixel)
    ratio = round(corners[1, 0] - corners[0, 0])
    even = np.allclose(corners, corners[0].round() + ratio * pixel, atol=1e-4, rtol=0)
    parts = ratio if even and 1 <= ratio <= 128 else _PARTS
    return on_grid(raster, scene, parts), parts
