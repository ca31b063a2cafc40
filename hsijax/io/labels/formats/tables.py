"""Labels from a table, as text or a workbook: columns of pixels or places, or one of WKT."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from hsijax.errors import InputError, listing
from hsijax.io.files.siblings import with_suffix
from hsijax.io.files.tables import IsHeader, Table, plain
from hsijax.io.labels.class_ids import class_field, layer_ids
from hsijax.io.labels.formats.layer import PIXELS, Classes, Layer, Places, as_objects, from_fields
from hsijax.io.labels.options import READ_AS_MULTI_LABEL, LabelOptions
from hsijax.scene.classes import NO_CLASS
from hsijax.scene.labels import covers
from hsijax.storage.text import read_text

_TICKS = dict.fromkeys(("true", "yes", "x"), "1")
_TICKS |= dict.fromkeys(("false", "no", "", "na", "nan", "null"), "0")
_COUNTERS = ("id", "fid", "index")
_DEGREES = "EPSG:4326"
_ON_GROUND = r"(decimal|gps)?(%s)(dd|deg|wgs84)?"
_IN_PIXELS = r"(pixel|image)(%s)|(%s)(px|pixel)"
#: The CRS of each pair of columns, and the patterns of their names: across, then down or north.
#: The more a pair says about the ground, the earlier it stands.
_PAIRS = (
    (_DEGREES, _ON_GROUND % "lon|long|lng|longitude", _ON_GROUND % "lat|latitude"),
    (None, r"(utm)?(easting|east)|utm[ex]|mapx", r"(utm)?(northing|north)|utm[ny]|mapy"),
    (None, r"(point|coord)?x|xcoord(inate)?", r"(point|coord)?y|ycoord(inate)?"),
    (PIXELS, _IN_PIXELS % ("x", "x"), _IN_PIXELS % ("y", "y")),
    (PIXELS, r"(pixel|image)?(col|cols|column)", r"(pixel|image)?rows?"),
)
_GEOMETRY = re.compile(r"wkt(geom|geometry)?|(the)?geom(etry)?(wkt)?|geo|shape")

#: Words that make a pair of two columns whose names are otherwise the same: `plot_lat`, `X_UTM`.
_AXES = (
    (_DEGREES, "lon|long|lng|longitude", "lat|latitude"),
    (None, "x|e|east(ing)?", "y|n|north(ing)?"),
)


class Pair(NamedTuple):
    crs: str | None
    columns: tuple[int, ...]  # across, then down or north; or the one that holds shapes
    doubtful: bool = False  # their names only hint at places


def is_header(options: LabelOptions) -> IsHeader:
    return lambda cells: bool(_pairs(cells, options.coordinates))


def no_header(path: Path, options: LabelOptions) -> InputError:
    wanted = f"the columns '{options.coordinates}'" if options.coordinates else "columns of places"
    return InputError(
        f"{path} has no header line with {wanted}. Start it with row,col,class (pixels, from 0), "
        "x,y,class (the cube's CRS), lon,lat,class or wkt,class, or name the two columns of its "
        "places with `coordinates`. A library must be a CSV with a row or column of wavelengths."
    )


def from_table(table: Table, format: str, options: LabelOptions) -> Layer:
    pairs, places, faults = _pairs(table.header, options.coordinates), [], {}
    for pair in pairs:
        try:
            places.append(_places(table, pair, gaps=len(pairs) > 1 and pair.crs != PIXELS))
        except InputError as error:
            faults[pair] = error
    places = [own for own in places if len(places) > 1 and _varies(own)] or places
    for pair, fault in faults.items():
        if not places:
            raise fault
        if pair.crs != PIXELS and len(pair.columns) == 2 and not pair.doubtful:
            raise InputError(f"{fault} Or give `coordinates={places[-1].columns!r}` to use those.")
    # A column such as "shape" that holds no shapes is an ordinary field.
    located = [p for p in pairs + _named(table.header) if p not in faults or len(p.columns) == 2]
    filled = {k for k, name in enumerate(table.header) if name or any(table.column(k))}
    others = sorted(filled - {k for pair in located for k in pair.columns})
    what = "points" if len(pairs[0].columns) == 2 else "features"
    titles = [table.header[k] for k in others]
    classes = partial(_classes, table, others)
    return Layer(format, places, titles, classes, what=what, table=lambda: table)


def _pairs(header: list[str], coordinates: str | None) -> list[Pair]:
    """The columns that ``coordinates`` names, or else all that may place the labels."""
    named = {frozenset(pair.columns): pair for pair in _named(header)}
    if not coordinates:
        hinted = _hinted(header) if all(pair.crs == PIXELS for pair in named.values()) else []
        return [*(pair for pair in hinted if frozenset(pair.columns) not in named), *named.values()]
    names, asked = [*map(plain, header), *map(_bare, header)], [*map(plain, coordinates.split(","))]
    if len(asked) > 2 or not all(name in names for name in asked):
        return []
    columns = tuple(names.index(name) % len(header) for name in asked)
    if re.fullmatch(r"(r|i|line),(c|j|sample)", ",".join(asked)):
        return [Pair(PIXELS, columns[::-1])]
    # Pixels go by their names. Places go as they are asked for, which mends a swapped pair.
    pair = named.get(frozenset(columns), Pair(None, columns))
    return [pair if pair.crs == PIXELS else Pair(pair.crs, columns)]


def _named(header: list[str]) -> list[Pair]:
    names = [*map(_bare, header)]
    found = [Pair(None, (k,)) for k, name in enumerate(names) if _GEOMETRY.fullmatch(name)]
    for crs, *patterns in _PAIRS:
        across, down = ([k for k, n in enumerate(names) if re.fullmatch(p, n)] for p in patterns)
        if len(across) == len(down) == 1:
            found.append(Pair(crs, (across[0], down[0])))
    return found


def _hinted(header: list[str]) -> list[Pair]:
    if any(len(name) > 40 for name in header):  # this line is a title
        return []
    names = [" ".join(re.findall(r"[A-Z]*[a-z]+|[A-Z]+|\d+", name)).lower() for name in header]
    found = []
    for crs, *axes in _AXES:
        across, down = ([re.sub(rf"\b({axis})\b", "*", name) for name in names] for axis in axes)
        paired = (name for name in dict.fromkeys(across) if "*" in name and name in down)
        found += [Pair(crs, (across.index(name), down.index(name)), True) for name in paired]
    return found


def _bare(name: str) -> str:
    """A column's name without its unit."""
    return plain(re.sub(r"[(\[].*?[)\]]", "", name))


def _varies(places: Places) -> bool:
    """Not if it is blank, or gives the whole site's place on every line."""
    corners = shapely.bounds(places.shapes)
    known = corners[np.isfinite(corners).all(axis=1)]
    return len(known) == len(corners) == 1 or bool((known != known[:1]).any())


def _places(table: Table, pair: Pair, *, gaps: bool) -> Places:
    """With ``gaps``, a line may lack its place, as other columns may give it."""
    crs, columns, title = pair.crs, pair.columns, ",".join(table.header[k] for k in pair.columns)
    if crs is None and table.path.is_file() and (stated := with_suffix(table.path, ".prj")):
        crs = read_text(stated).text.strip()
    if len(columns) == 1:
        shapes, own = _shapes(table, columns[0])
        return Places(shapes, own or crs, title)
    counted = crs == PIXELS and "row" in plain(table.header[columns[1]])
    points = table.numbers(*columns, whole=counted, small=crs == _DEGREES, gaps=gaps)
    cells = table.column(columns[0])[:100] + table.column(columns[1])[:100]
    digits = max(map(len, re.findall(r"(?m)[.,](\d{0,15})$", "\n".join(cells))), default=0)
    shapes = shapely.points(points + 0.5 * counted)
    shapes[np.isnan(points).any(axis=1)] = None
    return Places(shapes, crs, title, 10.0**-digits, pair.doubtful)


def _shapes(table: Table, place: int) -> tuple[np.ndarray, str | None]:
    """From WKT or WKB, to which PostGIS adds the CRS, or from Earth Engine's GeoJSON."""
    cells = table.column(place)
    codes = {found[1] for cell in cells if (found := re.match(r"(?i)SRID=(\d+);", cell))}
    texts = as_objects([re.sub(r"(?i)^SRID=\d+;", "", cell) or None for cell in cells])
    as_json = any(cell.startswith("{") for cell in cells)
    as_hex = all(re.fullmatch(r"(0[01][0-9A-Fa-f]{40,})?", cell) for cell in cells)
    # GEOS follows brackets by recursion.
    deep = [text and (text.upper().count("COLLECTION") > 20 or "[" * 20 in text) for text in texts]
    texts[np.array(deep, bool)] = None
    parse = shapely.from_geojson if as_json else shapely.from_wkb if as_hex else shapely.from_wkt
    shapes = np.full(len(texts), None)
    with np.errstate(all="ignore"), suppress(NotImplementedError):  # which curves raise
        shapes = shapely.force_2d(parse(texts, on_invalid="ignore" if as_json else "fix"))
    bad = [k for k, cell in enumerate(cells) if cell and shapes[k] is None]
    if bad or len(codes) > 1:
        k = bad[0] if bad else 0
        fault = "is not WKT of straight lines" if bad else "is in another CRS than other lines"
        raise InputError(
            f"{table.path}, line {table.lines[k]}: '{cells[k][:40]}' under "
            f"'{table.header[place]}' {fault}. Correct or remove that line."
        )
    codes |= {str(code) for code in shapely.get_srid(shapes) if code > 0}
    return shapes, _DEGREES if as_json else next((f"EPSG:{code}" for code in codes), None)


def _classes(table: Table, others: list[int], options: LabelOptions) -> Classes:
    source, fields = str(table.path), [(table.header[k], table.column(k)) for k in others]
    try:
        class_field(source, [title for title, _ in fields], options.class_field)
    except InputError as error:
        if options.class_field or len(shares := _share_columns(table, others)) < 2:
            raise
        if not options.multi_label:
            raise InputError(f"{error} {READ_AS_MULTI_LABEL}") from None
    else:
        return from_fields(source, fields, "column", options)
    titles = [table.header[k] for k in shares]
    ids, names = layer_ids(source, titles, options)
    present = covers(np.stack([*shares.values()], axis=1), options.min_cover)
    owners, layers = np.nonzero(present & (ids != NO_CLASS))
    notes = (f"Took a class from each of the columns {listing(titles, 20)}.",)
    listed = tuple(ids[ids != NO_CLASS].tolist())
    return Classes(owners, ids[layers].tolist(), ids[layers], names, notes, listed=listed)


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
