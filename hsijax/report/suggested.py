"""The files of places to label next."""

from pathlib import Path

from hsijax.io.ground.pixel_positions import crs_of
from hsijax.io.writers.points import write_points
from hsijax.manifests import Json
from hsijax.pipeline import Model, Result
from hsijax.pipeline.suggestions import Suggestion, suggestions
from hsijax.report.folders import SUGGESTIONS

_COUNT = 20


def write_suggestions(folder: Path, model: Model, result: Result) -> list[Json]:
    """Each has an empty ``class``. Once that is filled in, the file can be read as labels."""
    found, place = suggestions(model, result, _COUNT), result.scene.georeference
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
