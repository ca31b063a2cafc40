"""Labels from a layer of points, lines and polygons, whatever its format."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from hsijax.io.labels.cover import covered_by_shapes
from hsijax.io.labels.formats.layer import Layer
from hsijax.io.labels.frames import located
from hsijax.io.labels.rasterizing import from_all_claims, from_claims
from hsijax.scene import Labels, Scene
from hsijax.scene.classes import NO_CLASS, LabelOptions, warn_of_unlabelled


def from_layer(source: str, layer: Layer, scene: Scene, options: LabelOptions) -> Labels:
    classes = layer.classes(options)
    usable = classes.ids != NO_CLASS
    warn_of_unlabelled(source, layer.what, classes.cells, ~usable)
    claims, placing = located(source, layer, classes.owners[usable], scene, options)
    ids = classes.ids[usable][claims.owners]  # of each part
    claimed = np.stack([claims.rows, claims.cols, ids[claims.claimants]])
    notes = (*layer.notes, *classes.notes, *placing)
    details: dict[str, Any] = {"names": classes.names, "colours": classes.colours, "notes": notes}
    if layer.painted and not options.multi_label:
        claimed = claimed[:, np.argsort(-claims.owners[claims.claimants], kind="stable")]
        claimed = claimed[:, np.unique(claimed[0] * scene.cols + claimed[1], return_index=True)[1]]
    if not options.multi_label:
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
