"""Labels from a layer of points, lines and polygons, whatever its format."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from hsijax.errors import InputError
from hsijax.io.labels.claims import from_all_claims, from_claims, inner_claims
from hsijax.io.labels.cover import covered_by_shapes
from hsijax.io.labels.formats.layer import Layer
from hsijax.io.labels.frames import located
from hsijax.io.labels.shapes import Claims
from hsijax.scene import Labels, Scene
from hsijax.scene.classes import NO_CLASS, LabelOptions, made_up_ids, warn_of_unlabelled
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
    notes = (*layer.notes, *classes.notes, *placing)
    details: dict[str, Any] = {"names": classes.names, "colours": classes.colours, "notes": notes}
    details["made_up"] = made_up_ids(classes.names)
    details["suggested"] = {"reason", "margin"} <= {*layer.fields}  # as hsijax's suggestions have
    if not options.multi_label:
        claimed = claimed[:, _standing(claims, ids, layer, scene)]
        where = f"{source} on {scene.name}" if options.outside else source  # one of several
        return replace(from_claims(where, scene.shape, *claimed, **details), name=source)
    # Points and lines claim whole pixels. Polygons count by the share that they cover.
    areas = shapely.get_dimensions(claims.parts) == 2
    whole = claimed[:, ~areas[claims.claimants]]
    if scene.georeference.swath is not None:  # beside one, a polygon's position means nothing
        areas &= np.isin(np.arange(len(areas)), claims.claimants)
    shared = covered_by_shapes(claims.parts[areas], ids[areas], scene.window, options)
    details["classes"] = np.union1d(claimed[2], np.array(classes.listed, int))
    return from_all_claims(source, scene.shape, *np.concatenate([whole, shared], axis=1), **details)


def _standing(claims: Claims, ids: np.ndarray, layer: Layer, scene: Scene) -> np.ndarray:
    """The claims that stand. A shape yields to those inside it, and in LabelMe to later ones."""
    flat, claimants = claims.rows.astype(np.int64) * scene.cols + claims.cols, claims.claimants
    if layer.format == "ENVI ROI" and layer.what == "points":  # a region lists its pixels
        _, first, region = np.unique(ids, return_index=True, return_inverse=True)
        claimants = first[region[claimants]]
    kept = np.flatnonzero(inner_claims(flat, claimants, ids, claims.parts))
    if layer.format == "LabelMe":
        kept = kept[np.argsort(-claims.owners[claimants[kept]], kind="stable")]
        kept = kept[np.unique(flat[kept], return_index=True)[1]]
    return kept[ids[claimants[kept]] != NO_CLASS]
