"""Labels from a layer of points, lines and polygons, whatever its format."""

import re

import numpy as np
import shapely

from hsijax.errors import InputError, warn
from hsijax.io.labels.class_ids import made_up_ids, warn_of_unlabelled
from hsijax.io.labels.cover import covered_by_shapes
from hsijax.io.labels.formats.layer import Layer
from hsijax.io.labels.frames import located
from hsijax.io.labels.options import READ_AS_MULTI_LABEL, LabelOptions
from hsijax.io.labels.shapes import Claims
from hsijax.scene import Labels, MultiLabels, Scene
from hsijax.scene.classes import NO_CLASS
from hsijax.storage.text import GUESSED

#: What other code pages look like in Windows-1252.
_GARBLED = re.compile(
    r"(?<![a-zA-Z])[^\x00-\x7f]{3}"  # a word that starts with three letters beyond ASCII
    r"|[ÂÃ][\x80-\xbf]|[\x80-\x9f]"  # UTF-8's two bytes for an accent; control codes
    r"|(?:[³¹‚ƒ]|¿(?!.*\?))[^\W\d]"  # for Polish and Japanese letters  # noqa: RUF001
)


def from_layer(source: str, layer: Layer, scene: Scene | None, options: LabelOptions) -> Labels:
    if scene is None:
        raise InputError(f"{source} holds places, not a grid. Give the scene to put them on.")
    classes = layer.classes(options)
    usable = classes.ids != NO_CLASS
    warn_of_unlabelled(source, layer.what, classes.cells, ~usable)
    guessed = any(GUESSED in note for note in layer.notes)
    if guessed and (garbled := next(filter(_GARBLED.search, classes.names.values()), None)):
        raise InputError(
            f"{source} is not UTF-8, and as Windows-1252 it has the class '{garbled}'. Save it as "
            "UTF-8, or name its code page, as in `encoding='cp1251'`, gbk or shift_jis."
        )
    if layer.what == "features" and not options.multi_label:  # an ignored shape cuts a hole
        usable |= np.array([bool(cell) for cell in classes.cells], bool)
    claims, placing = located(source, layer, classes.owners[usable], scene, options)
    ids = classes.ids[usable][claims.owners]  # of each part
    claimed = np.stack([claims.rows, claims.cols, ids[claims.claimants]])
    details = {
        "name": source,
        "names": classes.names,
        "colours": classes.colours,
        "notes": (*layer.notes, *classes.notes, *placing),
        "made_up": made_up_ids(classes.names),
        "suggested": {"reason", "margin"} <= {*layer.fields},  # as hsijax's suggestions have
    }
    if options.multi_label:
        # Points and lines claim whole pixels. Polygons count by the share that they cover.
        areas = shapely.get_dimensions(claims.parts) == 2
        whole = claimed[:, ~areas[claims.claimants]]
        if scene.georeference.swath is not None:  # beside one, a polygon's position means nothing
            areas &= np.isin(np.arange(len(areas)), claims.claimants)
        shared = covered_by_shapes(claims.parts[areas], ids[areas], scene, options).claims
        listed = [*np.unique(claimed[2]), *classes.listed]
        return MultiLabels.from_claims(scene.shape, np.hstack([whole, shared]), listed, **details)
    claimed = claimed[:, _standing(claims, ids, layer, scene)]
    labels = Labels.from_claims(scene.shape, claimed, (), **details)
    if disputed := len(np.unique(np.ravel_multi_index((*claimed[:2],), scene.shape))) - len(labels):
        where = f"{source} on {scene.name}" if options.outside else source  # one of several
        warn(
            f"{where}: {disputed:,} pixels are claimed by two classes, and are left out. "
            + READ_AS_MULTI_LABEL
        )
    return labels


def _standing(claims: Claims, ids: np.ndarray, layer: Layer, scene: Scene) -> np.ndarray:
    """The claims that stand. A shape yields to those inside it, and in LabelMe to later ones."""
    flat, claimants = claims.rows.astype(np.int64) * scene.cols + claims.cols, claims.claimants
    if layer.format == "ENVI ROI" and layer.what == "points":  # a region lists its pixels
        _, first, region = np.unique(ids, return_index=True, return_inverse=True)
        claimants = first[region[claimants]]
    kept = np.flatnonzero(_inner_claims(flat, claimants, ids, claims.parts))
    if layer.format == "LabelMe":
        kept = kept[np.argsort(-claims.owners[claimants[kept]], kind="stable")]
        kept = kept[np.unique(flat[kept], return_index=True)[1]]
    return kept[ids[claimants[kept]] != NO_CLASS]


def _inner_claims(
    flat: np.ndarray, claimants: np.ndarray, ids: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """Which claims stand, once each shape has yielded to the shapes of other classes inside it.

    A shape is inside a larger one that claims nine in ten of its pixels, as an outline drawn by
    hand may stray. ``flat`` are the claims' pixels. ``claimants`` index ``ids`` and ``shapes``.
    """
    _, first, pixel = np.unique(flat, return_index=True, return_inverse=True)
    if (ids[claimants] == ids[claimants[first]][pixel]).all():
        return np.ones(len(flat), bool)
    from scipy import sparse

    claims = sparse.csr_array((np.ones(len(flat)), (claimants, pixel))).sign()
    sizes = claims.sum(axis=1)
    wide = np.flatnonzero(sizes > 1)  # many points in one pixel would make too many pairs
    shared = (claims @ claims[wide].T).tocoo()
    inner, outer = shared.row, wide[shared.col]
    inside = (shared.data >= 0.9 * sizes[inner]) & (shared.data < 0.9 * sizes[outer])
    inside |= (shared.data == sizes[inner]) & (shared.data < sizes[outer])
    inside &= ids[inner] != ids[outer]
    # A neighbour that is smaller than a pixel may share one too, so the outlines must agree.
    around, middles = shapes[outer[inside]], shapely.point_on_surface(shapes[inner[inside]])
    inside[inside] = (shapely.get_dimensions(around) < 2) | shapely.intersects(around, middles)
    yields = sparse.csr_array((inside, (outer, inner)), shape=(len(sizes),) * 2)
    return (yields @ claims).tocsr()[claimants, pixel] == 0
