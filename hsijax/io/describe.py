"""What hsijax understands of a file, as plain values."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

from hsijax.errors import InputError
from hsijax.io.bands.fill import sample_without_fill
from hsijax.io.bands.sampling import is_small
from hsijax.io.bands.survey import survey
from hsijax.io.colours import hex_of
from hsijax.io.labels import points, vectors
from hsijax.io.labels.classes import NO_CLASS, LabelOptions, assign_ids
from hsijax.scene import Labels, Scene


def describe_scene(scene: Scene) -> dict[str, Any]:
    place, nodata = scene.georeference, scene.nodata
    facts: dict[str, Any] = {
        "file": scene.name,
        "format": scene.format,
        "rows": scene.rows,
        "cols": scene.cols,
        "bands": scene.bands,
        "dtype": scene.dtype,
        "wavelengths": None if scene.wavelengths is None else scene.wavelengths.round(6).tolist(),
        "widths": None if scene.widths is None else scene.widths.round(6).tolist(),
        "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
        "crs": place.crs.to_string() if place.crs else None,
        "transform": list(place.transform)[:6] if place.transform else None,
        "ground_control_points": len(place.gcps),
        "notes": list(scene.notes),
    }
    sampled = sample_without_fill(scene)
    facts["notes"] += [sampled.remark] * bool(sampled.fills)
    try:
        found = survey(scene, sampled.sample)
    except InputError as error:
        facts["notes"].append(str(error))
        return facts
    if not is_small(scene):
        facts["notes"].append("Dropped bands were found from a sample of the scene.")
    pixels = round(found.valid_share * scene.rows * scene.cols) if is_small(scene) else None
    dropped = sorted(band for bands in found.dropped.values() for band in bands)
    return facts | {"dropped_bands": dropped, "dropped_for": found.dropped, "valid_pixels": pixels}


def describe_labels(labels: Labels) -> dict[str, Any]:
    def row(class_id: int, pixels: int) -> dict[str, Any]:
        colour = labels.colours.get(class_id)
        name = labels.names.get(class_id)
        return {"id": class_id, "name": name, "pixels": pixels, "colour": colour and hex_of(colour)}

    classes = [row(*pair) for pair in labels.counts.items()]
    return {"label_notes": list(labels.notes), "labelled_pixels": len(labels), "classes": classes}


def describe_places(path: Path, options: LabelOptions) -> dict[str, Any]:
    """Points and polygons have no grid until they meet a cube, so their features are counted."""
    facts: dict[str, Any] = {"file": str(path)}
    facts |= dict.fromkeys(("rows", "cols", "bands", "wavelengths"))
    if path.suffix.lower() in vectors.SUFFIXES:
        layer = vectors.read_layer(path, options)
        facts |= {"format": layer.format, "crs": layer.crs, "fields": list(layer.fields)}
        facts |= {"features": len(layer.shapes), "notes": []}
        try:
            ids, names = assign_ids(
                str(path), vectors.class_column(path, layer, options)[1], options
            )
        except InputError as error:
            if options.class_field:
                raise
            return facts | {"notes": [str(error)]}
    else:
        found = points.read_points(path, options)
        ids, names = found.ids, found.names
        crs = {"pixels": None, "map": "the cube's", "degrees": "EPSG:4326"}[found.frame]
        facts |= {"format": found.format, "crs": crs, "fields": []}
        facts |= {"features": len(ids), "notes": list(found.notes)}
    counts = sorted(Counter(ids[ids != NO_CLASS].tolist()).items())
    return facts | {"classes": [{"id": k, "name": names.get(k), "features": n} for k, n in counts]}
