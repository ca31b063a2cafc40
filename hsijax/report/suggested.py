"""The files of places to label next."""

import shutil
import sqlite3
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

from hsijax.errors import InputError, warn
from hsijax.io.files.tables import parse_table
from hsijax.io.ground.placing import crs_of
from hsijax.io.writing.points import write_points
from hsijax.pipeline import Model, Result
from hsijax.pipeline.suggestions import Suggestion, suggestions
from hsijax.storage.text import read_text

TABLE, LAYER = NAMES = "suggestions.csv", "suggestions.gpkg"
_COUNT = 20


def write_suggestions(folder: Path, model: Model, result: Result) -> list[dict[str, Any]]:
    """Each has an empty ``class``. Once that is filled in, the file can be read as labels."""
    found, place = suggestions(model, result, _COUNT), result.scene.georeference
    rows = [own._asdict() | {"words": _words(own, model)} for own in found]
    columns: dict[str, Any] = {"point": range(1, len(rows) + 1)}
    columns |= {key: [row[key] for row in rows] for key in ("row", "col")}
    columns |= {"class": [""] * len(rows), "reason": [row["words"] for row in rows]}
    for key in ("margin", "novelty")[: 1 + result.has_novelty]:
        columns[key] = [row[key] for row in rows]
    for name in NAMES[: 1 + bool(crs_of(place))]:
        write_points(folder / name, columns, place)
    return rows


def _words(own: Suggestion, model: Model) -> str:
    if own.reason == "unlike":
        return "Unlike any class"
    if own.second is None:
        return f"Close: with or without {model.labels.name_of(own.first)}"
    return f"Close: {model.labels.name_of(own.first)} or {model.labels.name_of(own.second)}"


def keep_answers(folder: Path) -> None:
    """Copy any suggestions that were filled in, before new results replace them."""
    for path in (folder / name for name in NAMES):
        if path.is_file() and _is_answered(path):
            names = (f"answers{f'-{k}' if k > 1 else ''}{path.suffix}" for k in count(1))
            same = (folder / name for name in names)
            copy = next(p for p in same if not p.exists() or p.read_bytes() == path.read_bytes())
            shutil.copyfile(path, copy)
            warn(f"{path} is replaced by new suggestions. Its answers are kept as {copy}.")


def _is_answered(path: Path) -> bool:
    """A file that is no longer as it was written counts too."""
    with suppress(InputError, ValueError, sqlite3.Error):
        if path.name == TABLE:
            table = parse_table(path, read_text(path).text, lambda cells: "class" in cells)
            return table is None or any(table.column(table.header.index("class")))
        with closing(sqlite3.connect(path)) as layer:
            layer.execute("pragma wal_checkpoint")  # a GIS that is still open has its edits there
            return bool(layer.execute("select 1 from points where class != ''").fetchone())
    return True
