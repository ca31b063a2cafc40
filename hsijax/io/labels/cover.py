"""Several classes a pixel, from the share of it that each class covers on a finer map.

Each pixel is cut into parts, which are looked up on the map, a window at a time.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import shapely
from rasterio import Affine, features

from hsijax.errors import InputError
from hsijax.io.ground.label_grid import on_grid
from hsijax.io.ground.pixel_positions import to_ground, to_pixels
from hsijax.io.labels.class_ids import layer_ids, made_up_ids
from hsijax.io.labels.masks import Mask, as_mask
from hsijax.io.labels.options import LabelOptions
from hsijax.scene import MAX_CLASSES, Labels, MultiLabels, Scene, Window
from hsijax.scene.classes import NO_CLASS, ListedClass
from hsijax.scene.labels import checked_shares, covers
from hsijax.scene.mask_checks import background_ids

_PARTS = 20  # along a pixel's side, unless the map's own pixels divide it evenly
_FEW_PARTS = 5  # on a scene with no grid, where each part is placed on its own
_SIDE = 1024  # of a window, in parts


def covered(
    raster: Scene, listed: Sequence[ListedClass], scene: Scene, options: LabelOptions
) -> MultiLabels:
    if raster.bands > 1:
        labels = _by_bands(raster, scene, options)
    else:
        labels = _by_mask(as_mask(raster, listed, options), scene, options)
    note = f"A class is present where it covers {100 * options.min_cover:g} % of a pixel."
    return labels.noting(note)


def _by_mask(mask: Mask, scene: Scene, options: LabelOptions) -> MultiLabels:
    """From one band of class ids."""
    (fine, parts), name = _in_parts(mask.raster, scene), mask.raster.name
    claims, seen, zeros = [np.empty((3, 0), int)], np.empty(0, int), 0
    for block, values in _blocks(fine, scene, parts):
        known = Labels.from_array(values, unlabelled=mask.skipped, name=name)
        found, index = np.unique(known.ids, return_inverse=True)
        cells = (known.rows // parts * block.cols + known.cols // parts) * len(found) + index
        counts = np.bincount(cells, minlength=block.rows * block.cols * len(found))
        shares = counts.reshape(*block.shape, len(found)) / parts**2
        seen, zeros = np.union1d(seen, found), zeros + (values == 0).sum()
        claims.append(_claims(block, shares, shares.sum(axis=-1), found, options))
    labels = MultiLabels.from_claims(scene.shape, np.hstack(claims), seen, **mask.details(seen))
    if mask.in_doubt and (more := background_ids(labels, zeros)):
        return _by_mask(mask._replace(skipped=[*mask.skipped, *more]), scene, options)
    return labels


def _by_bands(raster: Scene, scene: Scene, options: LabelOptions) -> MultiLabels:
    """From a band of shares for each class."""
    (fine, parts), claims = _in_parts(raster, scene), [np.empty((3, 0), int)]
    ids, names, made_up = band_classes(raster, options)
    for block, values in _blocks(fine, scene, parts):
        mapped = _mean(np.any(values >= 0, axis=-1)[..., None], parts)[..., 0]
        shares = _mean(checked_shares(values, raster.name), parts)
        claims.append(_claims(block, shares, mapped, ids, options))
    details = {"name": raster.name, "names": names, "made_up": made_up, "notes": raster.notes}
    return MultiLabels.from_claims(scene.shape, np.hstack(claims), ids[ids != NO_CLASS], **details)


def _blocks(fine: Scene, scene: Scene, parts: int) -> Iterator[tuple[Window, np.ndarray]]:
    for block in scene.window.blocks(*[max(_SIDE // parts // int(fine.bands**0.5), 1)] * 2):
        yield block, fine.read(Window(*(parts * n for n in block)), dtype=np.float64)


def covered_by_shapes(
    shapes: np.ndarray, ids: np.ndarray, grid: Window, options: LabelOptions
) -> np.ndarray:
    """Rows, columns and ids, from polygons in pixel coordinates."""
    tree, claims = shapely.STRtree(shapes), [np.empty((3, 0), int)]
    for block in grid.blocks(_SIDE // _PARTS, _SIDE // _PARTS):
        near = tree.query(
            shapely.box(block.col, block.row, block.col + block.cols, block.row + block.rows)
        )
        if not len(near):
            continue
        size = (block.rows * _PARTS, block.cols * _PARTS)
        place = Affine.translation(block.col, block.row) @ Affine.scale(1 / _PARTS)
        found, anything, shares = np.unique(ids[near]), np.zeros((*size, 1), np.uint8), []
        for class_id in found:
            own = shapes[near[ids[near] == class_id]]
            burned = features.rasterize(own, size, transform=place, dtype="uint8")[..., None]
            anything |= burned
            shares.append(_mean(burned, _PARTS))
        mapped = _mean(anything, _PARTS)[..., 0]
        claims.append(_claims(block, np.concatenate(shares, axis=-1), mapped, found, options))
    return np.hstack(claims)


def band_classes(
    raster: Scene, options: LabelOptions
) -> tuple[np.ndarray, dict[int, str], frozenset[int]]:
    """The id of each band, the names, and the ids that are made up."""
    if raster.bands > MAX_CLASSES:
        raise InputError(f"{raster.name} has over {MAX_CLASSES:,} bands. Give one for each class.")
    titles = raster.band_names if len(raster.band_names) == raster.bands else [""] * raster.bands
    if len(set(raster.band_classes)) != raster.bands:
        ids, names = layer_ids(raster.name, titles, options)
        return ids, names, made_up_ids(names)
    names = {k: t for k, t in zip(raster.band_classes, titles, strict=True) if t != f"class {k}"}
    made_up = frozenset(names if raster.made_up is None else raster.made_up & {*names})
    return np.array(raster.band_classes), names, made_up


def _claims(
    block: Window, shares: np.ndarray, mapped: np.ndarray, ids: np.ndarray, options: LabelOptions
) -> np.ndarray:
    present = covers(shares, options.min_cover) & covers(mapped, options.min_mapped)[..., None]
    rows, cols, index = np.nonzero(present & (ids != NO_CLASS))
    return np.stack([rows + block.row, cols + block.col, ids[index]])


def _mean(values: np.ndarray, parts: int) -> np.ndarray:
    rows, cols, channels = values.shape
    strips = values.reshape(rows // parts, parts, cols, channels).sum(axis=1, dtype=np.float32)
    return strips.reshape(rows // parts, cols // parts, parts, channels).sum(axis=2) / parts**2


def _in_parts(raster: Scene, scene: Scene) -> tuple[Scene, int]:
    """The raster on the grid of the parts, and their number along a pixel's side."""
    own, grid = raster.georeference, scene.georeference
    if own.transform is None or grid.kind is None:
        parts = raster.rows // scene.rows
        if raster.shape != (parts * scene.rows, parts * scene.cols):
            raise InputError(
                f"{raster.name} is {raster.rows} x {raster.cols} pixels but {scene.name} is "
                f"{scene.rows} x {scene.cols}, and they are not both georeferenced. Georeference "
                "both, or export the labels on the cube's grid or a whole multiple of it."
            )
        return raster, parts
    if grid.transform is None:
        return on_grid(raster, scene, _FEW_PARTS), _FEW_PARTS
    pixel = np.array([(0, 0), (1, 0), (0, 1)], float)
    corners = to_pixels(scene.name, to_ground(pixel, grid), own.crs and grid.crs, raster)
    ratio = round(corners[1, 0] - corners[0, 0])
    even = np.allclose(corners, corners[0].round() + ratio * pixel, atol=1e-4, rtol=0)
    parts = ratio if even and 1 <= ratio <= 128 else _PARTS
    return on_grid(raster, scene, parts), parts
