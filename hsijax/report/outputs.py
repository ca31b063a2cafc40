"""The files of one scene: its rasters, its picture and its suggestions."""

from pathlib import Path

import numpy as np

from hsijax.errors import warn
from hsijax.graphics import figures, legends
from hsijax.graphics.colours import hex_of
from hsijax.io.ground.pixel_positions import crs_of
from hsijax.io.writing import exports, geotiff, north_up
from hsijax.io.writing.points import write_points
from hsijax.manifests import Json
from hsijax.parallel.threads import one_blas_thread
from hsijax.pipeline import Model, Result
from hsijax.pipeline.novelty import why_no_novelty
from hsijax.pipeline.suggestions import Suggestion, suggestions
from hsijax.progress import timed
from hsijax.report.areas import PixelAreas
from hsijax.report.folders import NORTH_UP, SUGGESTIONS
from hsijax.report.rasters import legend_of, write_rasters

Pictures = dict[str, np.ndarray]
_SUGGESTED = 20  # places


def write_scene_files(
    folder: Path, model: Model, result: Result, envi: bool, polygons: bool, pixel_size: str | None
) -> tuple[Json, Pictures]:
    """Returns the facts and the images of this scene, for a report."""
    seconds, scene = {"mapping": result.seconds}, result.scene
    areas, cleaning = PixelAreas(scene, pixel_size), result.cleaning
    with timed("writing", seconds):
        overview = write_rasters(folder, result, areas)
        notes = [f"{scene.name}: {note}" for note in scene.notes]
        notes += _export(folder, result, areas, envi, polygons)
    with timed("suggesting", seconds), one_blas_thread():
        places = _write_suggestions(folder, model, result)
    if not result.has_novelty and not model.task.multi_label:
        notes.append(f"There is no novelty.tif. {why_no_novelty(model.task)}")
    if model.library and (lacked := model.library["lacks"]):
        notes.append(
            f"{model.library['name']} lacks the cube's bands {lacked}, which are left out."
        )
    mapped, counts = int(overview.mixtures.sum()), overview.counts.tolist()
    hectares = [float(area) if np.isfinite(area) else None for area in overview.hectares]
    gaps = result.gaps.explain(scene, scene.rows * scene.cols - mapped)
    crs = scene.georeference.crs
    facts: Json = {
        "scene": {key: getattr(scene, key) for key in ("name", "rows", "cols", "bands")}
        | {"bands_used": len(model.bands.kept), "crs": crs.to_string() if crs else None}
        | {"fitted": result.fitted, "mapped": mapped},
        "alignment": result.alignment and result.alignment.facts(),
        "classes": class_rows(model, counts, hectares),
        "cleaning": cleaning and {"min_patch": cleaning.min_patch, "changed": cleaning.changed},
        "novelty": None,
        "suggestions": places,
        "notes": notes + [f"{scene.name}: {note}" for note in gaps],
        "seconds": seconds,
    }
    titles, shades_by_id = legend_of(model.labels, result.unknown)
    names, colours = legends.drawable(titles), [*shades_by_id.values()]
    pictures = {"scene": figures.false_colour(result.preview.image)}
    pictures["confidence"] = figures.confidence_image(overview.confidence)
    if result.has_novelty:
        facts["novelty"] = novelty_facts(overview.novel, mapped, result.unknown_id)
        pictures["novelty"] = figures.novelty_image(overview.novelty)
    if overview.classes.ndim == 3:  # a band for each class
        facts["mixtures"] = np.trim_zeros(overview.mixtures, "b").tolist()
        layers = figures.presence_images(overview.classes, colours)
        pictures |= {f"class {k}": layer for k, layer in enumerate(layers)}
        shades = figures.count_colours(len(facts["mixtures"]))
        pictures["map"] = figures.class_image(np.maximum(overview.classes.sum(axis=-1), -1), shades)
        picture = legends.panels(layers, names)
    else:
        pictures["map"] = figures.class_image(overview.classes, colours)
        picture = legends.map_with_legend(pictures["map"], names, colours)
    (folder / "map.png").write_bytes(picture)
    return facts, pictures


def novelty_facts(novel: int, mapped: int, unknown_id: int | None) -> Json:
    return {"pixels": novel, "share": novel / max(mapped, 1), "unknown_id": unknown_id}


def _export(
    folder: Path, result: Result, areas: PixelAreas, envi: bool, polygons: bool
) -> list[str]:
    """The map in its other forms. Returns notes on them."""
    scene, place, on_grid, notes = result.scene, result.scene.georeference, folder / "map.tif", []
    names, colours = legend_of(result.legend, result.unknown)
    if place.swath is not None:
        on_grid = folder / NORTH_UP
        north_up.write_geolocation(folder / geotiff.GEOLOCATION, scene, place.swath)
        north_up.write_north_up(folder / "map.tif", on_grid, place.swath, names, colours)
        notes.append(
            f"{scene.name} is a swath. map.tif has its pixels, and {NORTH_UP}"
            f"{' and map.img have' if envi else ' has'} the map on a north-up grid, for a GIS."
        )
    if envi and not result.task.multi_label and max(names) > exports.MAX_ENVI_ID:
        warn(f"map.img is left out: ENVI lists every id from 0, and {max(names):,} is too large.")
    elif envi:
        exports.write_envi(on_grid, folder / "map.img", names, colours)
    if polygons:
        exports.write_polygons(
            folder / "map.tif", folder / "map.gpkg", names, place, areas.of_polygons
        )
    return notes


def class_rows(model: Model, pixels: list[int], hectares: list[float | None]) -> list[Json]:
    """There is one more count than the model has classes if novel pixels have their own."""
    trained = model.labels.counts
    names, colours = legend_of(model.labels, unknown=len(pixels) > len(trained))
    return [
        {"id": k, "name": names[k], "colour": hex_of(colour), "trained": trained.get(k, 0)}
        | {"pixels": count, "hectares": area}
        for (k, colour), count, area in zip(colours.items(), pixels, hectares, strict=True)
    ]


def _write_suggestions(folder: Path, model: Model, result: Result) -> list[Json]:
    """Each has an empty ``class``. Once that is filled in, the file can be read as labels."""
    found, place = suggestions(model, result, _SUGGESTED), result.scene.georeference
    rows = [own._asdict() | {"words": _words(own, model)} for own in found]
    columns: Json = {"point": range(1, len(rows) + 1)}
    columns |= {key: [row[key] for row in rows] for key in ("row", "col")}
    columns |= {"class": [""] * len(rows), "reason": [row["words"] for row in rows]}
    for key in ("margin", "novelty")[: 1 + result.has_novelty]:
        columns[key] = [row[key] for row in rows]
    for name in SUGGESTIONS[: 1 + bool(crs_of(place))]:
        write_points(folder / name, columns, place)
    return rows


def _words(own: Suggestion, model: Model) -> str:
    if own.reason == "unlike":
        return "Unlike any class"
    if own.second is None:
        return f"Close: with or without {model.labels.name_of(own.first)}"
    return f"Close: {model.labels.name_of(own.first)} or {model.labels.name_of(own.second)}"
