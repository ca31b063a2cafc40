"""What hsijax understands of a file, as plain values."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from hsijax.bands.fill import sample_without_fill
from hsijax.bands.gaps import find_gaps
from hsijax.bands.libraries import bands_with_widths, resampled
from hsijax.bands.sample import is_small, pixel_budget
from hsijax.bands.survey import survey
from hsijax.errors import InputError, collected_warnings, listing, warn
from hsijax.graphics.colours import hex_of
from hsijax.io.files.archives import unpacked
from hsijax.io.inputs.reader import Reader
from hsijax.io.labels.class_ids import warn_of_unlabelled
from hsijax.io.labels.formats.layer_reader import files_of_places, read_layer
from hsijax.io.labels.label_reader import is_raster
from hsijax.io.labels.options import LabelOptions
from hsijax.manifests import Json
from hsijax.scene import Labels, Scene
from hsijax.scene.classes import NO_CLASS
from hsijax.scene.identity import united
from hsijax.scene.library import Library
from hsijax.splits import thin


def describe_file(file: Path, labels: list[Path], reader: Reader) -> Json:
    """A cube, with any ``labels`` as they fall on it; or a mask, or a layer of shapes."""
    with collected_warnings() as heard, unpacked(file):  # an archive is unpacked only once
        if reader.is_library([file]):
            return describe_library(reader.library([file])) | {"warnings": heard}
        if not (labels or is_raster(file)):
            unlabelled = tuple(reader.get("unlabelled", [0]))
            options = reader.layer_options()._replace(unlabelled=unlabelled)
            return describe_places(file, options) | {"warnings": heard}
        facts = describe_scene(scene := reader.scene(file, labels[0] if labels else None))
        if reader.is_library(labels):
            facts |= _on_bands(reader.library(labels), scene)
        elif labels:
            reader.check_use(labels)
            given = united([reader.read(path, scene) for path in labels])
            facts |= _training(given, scene)
        elif scene.bands <= (1 if scene.format.endswith(("files", "pages")) else 4):
            try:
                facts |= describe_labels(reader.read(file, None, variable=reader.get("variable")))
            except InputError as error:  # only an image, or a mask with a doubtful background
                facts["notes"] += [str(error)] * ("unlabelled" in str(error))
        if labels and (unmet := reader.classes.unmet):
            warn(f"{reader.classes.source} names {listing(unmet)}, which these labels lack.")
        return facts | {"warnings": heard}


def describe_scene(scene: Scene) -> Json:
    place, nodata = scene.georeference, scene.nodata
    facts: Json = {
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
        "placed_by": place.kind,
        "band_names": list(scene.band_names) if any(scene.band_names) else None,
        "scale": None if scene.scale is None else scene.scale.tolist(),
        "offset": None if scene.offset is None else scene.offset.tolist(),
        "correction": scene.correction or None,
        "notes": list(scene.notes),
    }
    try:
        sampled = sample_without_fill(scene)
        facts["notes"] += sampled.remarks
        found = survey(scene, sampled.sample)
    except InputError as error:
        facts["notes"].append(str(error))
        return facts
    if not is_small(scene):
        facts["notes"].append("Dropped bands were found from a sample of the scene.")
    pixels = round(found.valid_share * scene.rows * scene.cols) if is_small(scene) else None
    gaps = find_gaps(scene, sampled.sample, found.bands.kept)
    gaps.warn()
    if pixels is not None:
        facts["notes"] += gaps.explain(scene, scene.rows * scene.cols - pixels)
    dropped = sorted(band for bands in found.dropped.values() for band in bands)
    return facts | {"dropped_bands": dropped, "dropped_for": found.dropped, "valid_pixels": pixels}


def describe_labels(labels: Labels) -> Json:
    def row(class_id: int, pixels: int) -> Json:
        colour = labels.colours.get(class_id)
        name = labels.names.get(class_id)
        return {"id": class_id, "name": name, "pixels": pixels, "colour": colour and hex_of(colour)}

    classes = [row(*pair) for pair in labels.counts.items()]
    return {"label_notes": list(labels.notes), "labelled_pixels": len(labels), "classes": classes}


def _training(labels: Labels, scene: Scene) -> Json:
    """Each class with the pixels that a fit would train on, and those that it would leave out."""
    try:
        sampled = sample_without_fill(scene)
        bands = survey(scene, sampled.sample).bands
    except InputError:  # the cube's own notes give the cause
        kept = labels.take(np.arange(0))
    else:
        kept = labels if is_small(scene) else labels.take(thin(labels.ids, pixel_budget(scene)))
        if len(kept) < len(labels):
            labels = labels.noting(
                f"On so large a scene, a fit draws {len(kept):,} of the {len(labels):,} labels, "
                "unless its recipe trains on crops."
            )
        valid = bands.read_pixels(sampled.scene, kept).valid[:, 0] if kept else np.zeros(0, bool)
        if not valid.all():
            warn(f"{(~valid).sum():,} pixels of {labels.name} lie where {scene.name} has no data.")
        kept = kept.take(valid)
    facts, counts = describe_labels(labels), kept.counts
    if lost := [labels.name_of(k) for k, n in labels.counts.items() if n and not counts.get(k)]:
        warn(f"No pixel of {listing(lost)} can train, so a fit would refuse {labels.name}.")
    for own in facts["classes"]:
        trained = counts.get(own["id"], 0)
        own |= {"pixels": trained, "left_out": own["pixels"] - trained}
    return facts | {"labelled_pixels": len(kept)}


def describe_library(library: Library) -> Json:
    facts: Json = {"file": library.name, "format": "spectral library", "crs": None, "notes": []}
    facts |= {"rows": None, "cols": None, "bands": len(library.wavelengths)}
    return facts | {"wavelengths": library.wavelengths.round(6).tolist()} | _spectra(library.labels)


def _on_bands(library: Library, scene: Scene) -> Json:
    bands = bands_with_widths(scene).bands
    labels, _, covered = resampled(library, bands)
    shared = f"{library.name} covers {covered.sum()} of the cube's {len(covered)} usable bands."
    return _spectra(labels.noting(shared))


def _spectra(labels: Labels) -> Json:
    facts = describe_labels(labels)
    for own in facts["classes"]:
        own["spectra"] = own.pop("pixels")
    return {"spectra": facts.pop("labelled_pixels"), **facts}


def describe_places(path: Path, options: LabelOptions) -> Json:
    """Points and polygons have no grid until they meet a cube, so their features are counted."""
    with unpacked(path) as (content, _):
        layer = read_layer(content, files_of_places(content), options)
    places, notes = layer.places[0], list(layer.notes)
    facts: Json = {"file": str(path), "format": layer.format, "fields": layer.fields}
    facts |= dict.fromkeys(("rows", "cols", "bands", "wavelengths"))
    crs = (
        None if places.crs == "pixels" else places.crs or ("the cube's" if places.columns else None)
    )
    facts |= {"crs": crs, "features": len(places.shapes), "notes": notes}
    if places.columns:
        notes.append(
            f"Its places are in the columns {' or '.join(p.columns for p in layer.places)}."
        )
    try:
        classes = layer.classes(options)
    except InputError as error:
        if options.class_field:
            raise
        return facts | {"notes": [*notes, str(error)]}
    notes += classes.notes
    warn_of_unlabelled(str(path), layer.what, classes.cells, classes.ids == NO_CLASS)
    counts = sorted(Counter(classes.ids[classes.ids != NO_CLASS].tolist()).items())
    listed = [{"id": k, "name": classes.names.get(k), "features": n} for k, n in counts]
    return facts | {"classes": listed}
