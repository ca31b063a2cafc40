"""Labels from text: a CSV of pixels or places, or ENVI's ROI export."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.io.classes import (
    NO_CLASS,
    LabelOptions,
    assign_ids,
    class_field,
    count_outside,
    from_claims,
    plain,
)
from hsijax.io.placing import to_pixels
from hsijax.io.tables import parse_table
from hsijax.io.text import read_text
from hsijax.scene import Colour, Labels, Scene

SUFFIXES = (".csv", ".tsv", ".txt", ".tab")
_LIMIT = 2**29

Frame = Literal["pixels", "map", "degrees"]
_COLUMNS: dict[Frame, tuple[set[str], set[str]]] = {
    "pixels": ({"col", "cols", "column"}, {"row", "rows"}),
    "map": ({"x", "easting", "east"}, {"y", "northing", "north"}),
    "degrees": ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
}


class Points(NamedTuple):
    format: str
    frame: Frame
    places: np.ndarray  # (n, 2): across, then down or north
    ids: np.ndarray
    names: dict[int, str]
    colours: dict[int, Colour]
    notes: tuple[str, ...]
    shape: tuple[int, int] | None = None  # of the image that they were drawn on


def read_points(path: Path, options: LabelOptions) -> Points:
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
    others = [
        k
        for k, name in enumerate(table.header)
        if _bare(name) not in located and (name or any(table.column(k)))
    ]
    column = others[class_field(str(path), [table.header[k] for k in others], options.class_field)]
    ids, names = assign_ids(str(path), table.column(column), options)
    coordinates = table.numbers(*places, whole=frame == "pixels", small=frame == "degrees")
    if not options.class_field:
        notes += (f"Took the classes from the column '{table.header[column]}'.",)
    return Points("CSV", frame, coordinates, ids, names, {}, notes)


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
    return from_claims(
        source,
        scene.shape,
        rows[inside].astype(int),
        cols[inside].astype(int),
        ids[inside],
        names=points.names,
        colours=points.colours,
        notes=points.notes,
    )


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


def _regions(path: Path, text: str, notes: tuple[str, ...], options: LabelOptions) -> Points:
    """Comments give each region's name, colour and size. Their points follow, counted from 1."""

    def comments(key: str) -> list[str]:
        return re.findall(rf"^[ \t]*;[ \t]*{key}[ \t]*:(.*)$", text, re.IGNORECASE | re.MULTILINE)

    def integers(line: str) -> list[int]:
        return [int(word) for word in re.findall(r"\d+", line)]

    titles, sizes = comments("ROI name"), [sum(integers(line)) for line in comments("ROI npts")]
    lines = [
        line.replace(",", " ").split()
        for line in text.split("\n")
        if not line.lstrip().startswith(";")
    ]
    rows = [words for words in lines if words]
    numbered = re.search(r"^\s*;\s*ID\b", text, re.IGNORECASE | re.MULTILINE) is not None
    try:
        places = np.array([words[numbered : numbered + 2] for words in rows], float).reshape(
            len(rows), 2
        )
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
    return Points(
        "ENVI ROI", "pixels", places - 1, np.repeat(ids, sizes), names, colours, notes, shape
    )
