"""Labels from text: a CSV of pixels or places, or ENVI's ROI export."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.io.labels.classes import (
    NO_CLASS,
    LabelOptions,
    assign_ids,
    class_field,
    layer_ids,
    plain,
    split_classes,
)
from hsijax.io.labels.placing import to_pixels
from hsijax.io.labels.rasterizing import count_outside, from_all_claims, from_claims
from hsijax.io.tables import Table, parse_table
from hsijax.io.text import read_text
from hsijax.scene import MULTI_LABEL_REMEDY, Colour, Labels, Scene
from hsijax.scene.labels import covers

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
_LIMIT = 2**29
_TICKS = dict.fromkeys(("true", "yes", "x"), "1")
_TICKS |= dict.fromkeys(("false", "no", "", "na", "nan", "null"), "0")
_COUNTERS = ("id", "fid", "index")

Frame = Literal["pixels", "map", "degrees"]
_COLUMNS: dict[Frame, tuple[set[str], set[str]]] = {
    "pixels": ({"col", "cols", "column"}, {"row", "rows"}),
    "map": ({"x", "easting", "east"}, {"y", "northing", "north"}),
    "degrees": ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
}


class PointTable(NamedTuple):
    format: str
    frame: Frame
    places: np.ndarray  # (n, 2): across, then down or north
    ids: np.ndarray
    names: dict[int, str]
    colours: dict[int, Colour]
    notes: tuple[str, ...]
    shape: tuple[int, int] | None = None  # of the image that they were drawn on
    classes: tuple[int, ...] = ()  # those that have a column, whether or not a point has them


def read_points(path: Path, options: LabelOptions) -> PointTable:
    text, notes = read_text(path, limit=_LIMIT, encoding=options.encoding)
    if re.search(r"^\s*;\s*ROI name\s*:", text[:10_000], re.IGNORECASE | re.MULTILINE):
        return _regions(path, text, notes, options)
    table = parse_table(path, text, lambda cells: _frame(cells) is not None)
    if table is None or (found := _frame(table.header)) is None:
        raise InputError(
            f"{path} has no header line that says what its columns are. Start it with "
            "row,col,class (pixels, from 0), x,y,class (the cube's CRS) or lon,lat,class."
        )
    frame, places = found
    located = set().union(*(names for pair in _COLUMNS.values() for names in pair))
    filled = (k for k, name in enumerate(table.header) if name or any(table.column(k)))
    others = [k for k in filled if _bare(table.header[k]) not in located]
    coordinates = table.numbers(*places, whole=frame == "pixels", small=frame == "degrees")
    try:
        titles = [table.header[k] for k in others]
        column = others[class_field(str(path), titles, options.class_field)]
    except InputError as error:
        if options.class_field or len(shares := _share_columns(table, others)) < 2:
            raise
        if not options.multi_label:
            raise InputError(f"{error} {MULTI_LABEL_REMEDY}") from None
        titles = [table.header[k] for k in shares]
        ids, names = layer_ids(str(path), titles, options)
        present = covers(np.stack([*shares.values()], axis=1), options.min_cover)
        owners, layers = np.nonzero(present & (ids != NO_CLASS))
        notes += (f"Took a class from each of the columns {', '.join(titles)}.",)
        classes = tuple(ids[ids != NO_CLASS].tolist())
        return PointTable(
            "CSV", frame, coordinates[owners], ids[layers], names, {}, notes, None, classes
        )
    owners, values = split_classes(str(path), table.column(column), options)
    ids, names = assign_ids(str(path), values, options)
    if not options.class_field:
        notes += (f"Took the classes from the column '{table.header[column]}'.",)
    return PointTable("CSV", frame, coordinates[owners], ids, names, {}, notes)


def _share_columns(table: Table, places: list[int]) -> dict[int, np.ndarray]:
    """The columns that hold ticks, or numbers that are nearly all from 0 to 1."""
    found = {}
    for place in places:
        cells = [
            _TICKS.get(plain(c), c) if not re.search(r"\d", c) else c for c in table.column(place)
        ]
        own = replace(table, header=[table.header[place]], rows=[[cell] for cell in cells])
        named = table.header[place] and plain(table.header[place]) not in _COUNTERS
        if named and 2 * sum(map(_is_share, cells)) > len(cells):
            found[place] = own.numbers(0, small=True)[:, 0]
            if (odd := found[place] > 1.01).any():
                raise InputError(
                    f"{table.path}, line {table.lines[odd.argmax()]}: '{cells[odd.argmax()]}' "
                    f"under '{table.header[place]}' is no share from 0 to 1. Correct that line."
                )
    return found


def _is_share(cell: str) -> bool:
    try:
        return 0 <= float(cell.replace(",", ".")) < 2  # a little above 1 is then named as a fault
    except ValueError:
        return False


def from_points(path: Path, scene: Scene, options: LabelOptions) -> Labels:
    points, source = read_points(path, options), str(path)
    if points.shape not in (None, scene.shape):
        raise InputError(
            f"{source} was drawn on an image of {points.shape} rows and columns, but {scene.name} "
            f"has {scene.shape}. Export the regions from this cube."
        )
    if blank := int((points.ids == NO_CLASS).sum()):
        warn(
            f"{blank:,} of the {len(points.ids):,} points of {source} have no class, and are left "
            f"out."
        )
    places, ids = points.places[points.ids != NO_CLASS], points.ids[points.ids != NO_CLASS]
    if points.frame != "pixels":
        places = to_pixels(
            source, places, "EPSG:4326" if points.frame == "degrees" else None, scene
        )
    cols, rows = np.floor(places).T
    inside = scene.window.holds(rows, cols)
    count_outside(source, int((~inside).sum()), len(inside), "points", scene.name)
    gather = (
        partial(from_all_claims, classes=points.classes) if options.multi_label else from_claims
    )
    details: Any = {"names": points.names, "colours": points.colours, "notes": points.notes}
    rows, cols = rows[inside].astype(int), cols[inside].astype(int)
    return gather(source, scene.shape, rows, cols, ids[inside], **details)


def _bare(name: str) -> str:
    """A column's name without a unit in brackets."""
    return plain(re.sub(r"[(\[].*?[)\]]", "", name))


def _frame(header: list[str]) -> tuple[Frame, tuple[int, int]] | None:
    names = [_bare(name) for name in header]
    for frame, pair in _COLUMNS.items():
        across, down = ([k for k, name in enumerate(names) if name in wanted] for wanted in pair)
        if len(across) == len(down) == 1:
            return frame, (across[0], down[0])
    return None


def _regions(path: Path, text: str, notes: tuple[str, ...], options: LabelOptions) -> PointTable:
    """Comments give each region's name, colour and size. Their points follow, counted from 1."""

    def comments(key: str) -> list[str]:
        return re.findall(rf"^[ \t]*;[ \t]*{key}[ \t]*:(.*)$", text, re.IGNORECASE | re.MULTILINE)

    def integers(line: str) -> list[int]:
        return [int(word) for word in re.findall(r"\d+", line)]

    titles, sizes = comments("ROI name"), [sum(integers(line)) for line in comments("ROI npts")]
    data = (line for line in text.split("\n") if not line.lstrip().startswith(";"))
    lines = [line.replace(",", " ").split() for line in data]
    rows = [words for words in lines if words]
    numbered = re.search(r"^\s*;\s*ID\b", text, re.IGNORECASE | re.MULTILINE) is not None
    try:
        pairs = [words[numbered : numbered + 2] for words in rows]
        places = np.array(pairs, float).reshape(len(rows), 2)
    except ValueError:
        raise InputError(f"{path} has a point without X and Y. Export the regions again.") from None
    if len(sizes) != len(titles) or sum(sizes) != len(rows):
        raise InputError(
            f"{path} announces {sum(sizes):,} points but lists {len(rows):,}. Export the regions "
            f"again."
        )
    ids, names = assign_ids(str(path), titles, options, in_order=True)
    shades = zip(ids.tolist(), map(integers, comments("ROI rgb value")), strict=False)
    colours = {k: (rgb[0], rgb[1], rgb[2]) for k, rgb in shades if len(rgb) == 3}
    size = [n for line in comments("File Dimension") for n in integers(line)]
    shape = (size[1], size[0]) if len(size) >= 2 else None
    return PointTable(
        "ENVI ROI", "pixels", places - 1, np.repeat(ids, sizes), names, colours, notes, shape
    )
