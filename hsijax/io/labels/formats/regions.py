"""ENVI's regions of interest, as its text export or its XML."""

import re
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from hsijax.errors import InputError
from hsijax.io.files.markup import read_xml
from hsijax.io.labels.class_ids import assign_ids
from hsijax.io.labels.formats.layer import PIXELS, Classes, Layer, Places, as_objects
from hsijax.io.labels.options import LabelOptions


def from_text(path: Path, text: str) -> Layer:
    """Comments give each region's name, colour and size. Their points follow, counted from 1."""

    def comments(key: str) -> list[str]:
        return re.findall(rf"^[ \t]*;[ \t]*{key}[ \t]*:(.*)$", text, re.IGNORECASE | re.MULTILINE)

    def integers(line: str) -> list[int]:
        return [int(word) for word in re.findall(r"\d{1,18}", line)]

    titles, sizes = comments("ROI name"), [sum(integers(line)) for line in comments("ROI npts")]
    data = (line for line in text.split("\n") if not line.lstrip().startswith(";"))
    lines = [line.replace(",", " ").split() for line in data]
    rows = [words for words in lines if words]
    numbered = re.search(r"^[ \t]*;[ \t]*ID\b", text, re.IGNORECASE | re.MULTILINE) is not None
    try:
        pairs = [words[numbered : numbered + 2] for words in rows]
        places = np.array(pairs, float).reshape(len(rows), 2)
    except ValueError:
        raise _unreadable(path, "a point has no X and Y") from None
    if len(sizes) != len(titles) or sum(sizes) != len(rows):
        raise _unreadable(path, f"it announces {sum(sizes):,} points but lists {len(rows):,}")
    size = [n for line in comments("File Dimension") for n in integers(line)]
    shades = list(map(integers, comments("ROI rgb value")))
    classes = partial(_classes, str(path), titles, shades, sizes)
    image = (size[1], size[0]) if len(size) >= 2 else None
    points = Places(shapely.points(np.floor(places) - 0.5), PIXELS)
    return Layer("ENVI ROI", [points], [], classes, image=image, what="points")


def from_xml(path: Path, encoding: str | None) -> Layer:
    regions = read_xml(path, encoding).findall(".//Region")
    outlines = (outline for region in regions for outline in region.iterfind("GeometryDef"))
    systems = {outline.findtext("CoordSysStr", "").strip() for outline in outlines}
    if len(systems) > 1:
        raise _unreadable(path, "they differ in their CRS")
    try:
        shapes = [_shapes_of(region) for region in regions]
    except (ValueError, shapely.errors.ShapelyError) as error:
        raise _unreadable(path, str(error).strip()) from None
    system = next(iter(systems), "")
    titles = [region.get("name", "") for region in regions]
    shades = [list(map(int, re.findall(r"\d{1,3}", r.get("color", "")))) for r in regions]
    crs = PIXELS if system.lower() == "none" else system or None
    places = Places(as_objects([shape for own in shapes for shape in own]), crs)
    classes = partial(_classes, str(path), titles, shades, [*map(len, shapes)])
    return Layer("ENVI ROI", [places], [], classes)


def _shapes_of(region: Element) -> list[shapely.Geometry]:
    # Public programs disagree on the order of a PixelDef's numbers.
    if other := [kind.tag for kind in region if kind.tag != "GeometryDef" and len(kind)]:
        raise ValueError(f"'{region.get('name')}' is defined by {other[0]}, and not by shapes")
    return [_shape(e) for e in region.iterfind("GeometryDef/*") if e.tag != "CoordSysStr"]


def _shape(element: Element) -> shapely.Geometry:
    def points(path: str) -> list[np.ndarray]:
        lists = ((found.text or "").replace(",", " ").split() for found in element.iterfind(path))
        return [np.array(words, float).reshape(-1, 2) for words in lists]

    if element.tag == "Polygon":
        (shell,) = points("Exterior//Coordinates")
        return shapely.Polygon(shell, points("Interior//Coordinates"))
    lists = points(".//Coordinates")
    if "point" in element.tag.lower():
        return shapely.multipoints(np.concatenate(lists))
    if "line" not in element.tag.lower():
        raise ValueError(element.tag)
    return shapely.MultiLineString(lists)


def _unreadable(path: Path, cause: str) -> InputError:
    return InputError(
        f"The regions of {path} cannot be read: {cause}. In ENVI, export them as a Shapefile or "
        "as a classification, and give that."
    )


def _classes(
    source: str, titles: list[str], shades: list[list[int]], sizes: list[int], options: LabelOptions
) -> Classes:
    ids, names = assign_ids(source, titles, options, in_order=True)
    pairs = zip(ids.tolist(), shades, strict=False)
    colours = {k: (c[0], c[1], c[2]) for k, c in pairs if len(c) == 3 and max(c) < 256}
    cells = np.repeat(as_objects(titles), sizes).tolist()
    return Classes(np.arange(len(cells)), cells, np.repeat(ids, sizes), names, colours=colours)
