"""Labels from whatever GDAL reads as vectors, and from objects such as GeoPandas's."""

import json
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import shapely

from hsijax.errors import InputError, listing, unknown
from hsijax.io.files.layers import Features, Fields, list_layers, read_features
from hsijax.io.files.markup import AnyJson
from hsijax.io.files.tables import Table, table_of_cells
from hsijax.io.labels.formats import tables
from hsijax.io.labels.formats.layer import Classes, Layer, Places, as_objects, from_fields
from hsijax.io.labels.options import LabelOptions
from hsijax.io.rasters.legends import given_names
from hsijax.scene.classes import NO_CLASS
from hsijax.scene.cubes import Shapes

_KML_STYLE = ("id", "tessellate", "extrude", "visibility", "altitudeMode", "drawOrder", "icon")


def from_files(
    source: Path, files: Sequence[Path], options: LabelOptions, content: bytes | None = None
) -> Layer:
    """The layers of all ``files`` are as those of one. ``content`` stands in for a single file."""
    every = {}
    for file in files:
        for name, shaped in list_layers(file, content).items():
            every[name if name not in every else f"{file.name}/{name}"] = (file, name, shaped)
    shaped_ones = [title for title, (*_, shaped) in every.items() if shaped]
    titles = shaped_ones or list(every)
    if options.layer is not None:
        matches = [title for title in titles if fnmatchcase(title, options.layer)]
        titles = [options.layer] if options.layer in every else matches
        if not titles:
            raise unknown(f"layer of {source}:", options.layer, shaped_ones or every)

    def read(title: str) -> Features:
        file, name, _ = every[title]
        return read_features(file, None if content else name, options.encoding, content)

    if not titles:
        raise InputError(f"{source} holds no layer. Draw the labels, and save it again.")
    if not every[titles[0]][2]:
        return _from_sheets(source, {title: read(title) for title in titles}, options)
    in_folders = all(every[title][0].suffix.lower() == ".kml" for title in titles)
    if len(titles) > 1 and options.layer is None and not in_folders:
        raise InputError(
            f"{source} has {len(titles)} layers with shapes. Name one with `layer`: "
            f"{listing(titles, 20)}. If each is a class, give `layer='*'` `class_field='layer'`."
        )
    layer = _merged(source, {title: read(title) for title in titles})
    others = [title for title in shaped_ones if title not in titles]
    notes = [f"Did not read the layers {listing(others)}."] * bool(others)
    return layer._replace(notes=(*layer.notes, *notes))


def from_interface(source: str, given: Shapes) -> Layer:
    """An object with ``__geo_interface__``, or such a mapping itself."""
    content: AnyJson = getattr(given, "__geo_interface__", given)
    try:
        listed = content["features"]
        shapes = [f["geometry"] and shapely.geometry.shape(f["geometry"]) for f in listed]
        rows = [f.get("properties") or {} for f in listed]
    except (KeyError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(
            f"{source} is no collection of features. Give shapes with a field for their class."
        ) from None
    keys = dict.fromkeys(key for row in rows for key in row)
    fields = _flattened({str(key): [row.get(key) for row in rows] for key in keys})
    crs = getattr(given, "crs", None)
    places = Places(as_objects(shapes), crs.to_wkt() if crs and hasattr(crs, "to_wkt") else crs)
    classes = partial(_classes, source, fields, "")
    return Layer(type(given).__name__, [places], list(fields), classes)


def _merged(source: Path, layers: dict[str, Features]) -> Layer:
    """With the name of each feature's layer as one more field, where there are several."""
    first = next(iter(layers.values()))
    layers = {name: own for name, own in layers.items() if len(own.shapes)} or layers
    if len({own.crs for own in layers.values()}) > 1:
        raise InputError(f"The layers of {source} differ in CRS. Name one with `layer`.")
    shapes = [own.shapes for own in layers.values()]
    fields: Fields = {key: [] for own in layers.values() for key in own.fields}
    for own, (key, cells) in product(layers.values(), fields.items()):
        cells += own.fields.get(key, [None] * len(own.shapes))
    fields = _flattened(fields)
    if kml := "KML" in first.driver:
        said = {key: cells for key, cells in fields.items() if any(cells)}
        fields = {key: cells for key, cells in said.items() if key not in _KML_STYLE}
    names = [name for name, own in zip(layers, shapes, strict=True) for _ in own]
    if len(layers) > 1 and names not in fields.values():
        fields.setdefault("folder" if kml else "layer", names)
    with np.errstate(invalid="ignore"):
        joined = shapely.from_wkb(np.concatenate(shapes), on_invalid="fix")
    places = Places(joined, next(iter(layers.values())).crs)
    notes = tuple(dict.fromkeys(note for own in layers.values() for note in own.notes))
    classes = partial(_classes, str(source), fields, next(iter(layers)))
    table = partial(_as_table, source, fields)
    return Layer(first.driver, [places], list(fields), classes, notes, table=table)


def _flattened(fields: Fields) -> Fields:
    """A nested property stands for its name, and each of its members is a field ``outer.inner``."""
    flat: Fields = {}
    for key, cells in fields.items():
        first = next((cell for cell in cells if cell is not None), None)
        nested = [_members(cell) for cell in cells] if _is_nested(first) else []
        inner = dict.fromkeys(name for members in nested for name in members)
        flat[key] = list(map(_name_in, nested, cells)) if nested else cells
        flat |= _flattened({f"{key}.{name}": [own.get(name) for own in nested] for name in inner})
        if inner and not any(flat[key]):
            del flat[key]
    return flat


def _is_nested(cell: object) -> bool:
    return cell[:1] == "{" if isinstance(cell, str) else isinstance(cell, dict | list | np.ndarray)


def _members(cell: AnyJson) -> dict[str, object]:
    with suppress(ValueError, TypeError, RecursionError):  # GDAL gives an object as JSON
        cell = json.loads(cell)
    return cell if isinstance(cell, dict) else {}


def _name_in(members: dict[str, object], cell: object) -> object:
    if isinstance(cell, list | np.ndarray):
        return ";".join(map(str, cell))
    if isinstance(names := members.get("names"), list):  # QuPath's derived classes
        return ": ".join(map(str, names))
    return members.get("name") if members or cell in ({}, "{ }") else cell


def _as_table(source: Path, fields: Fields) -> Table:
    rows = [list(map(_as_text, row)) for row in zip(*fields.values(), strict=True)]
    return Table(source, list(fields), rows, list(range(1, len(rows) + 1)), ",")


def _as_text(cell: object) -> str:
    return "" if cell is None or cell != cell else str(cell).strip()


def _classes(source: str, fields: Fields, layer: str, options: LabelOptions) -> Classes:
    """The polygons of a map of hsijax's keep both their ids and their names."""
    is_map = (
        layer == "map" and list(fields)[:2] == ["class_id", "class"] and not options.class_field
    )
    if not (is_map and all(isinstance(k, int) and k >= 0 for k in fields["class_id"])):
        return from_fields(source, list(fields.items()), "field", options)
    ids, titles = np.array(fields["class_id"], int), fields["class"]
    names = dict(zip(ids.tolist(), titles, strict=True))
    skipped = [k for k, name in names.items() if options.skips(str(k)) or options.skips(name)]
    ids[np.isin(ids, skipped)] = NO_CLASS
    return Classes(np.arange(len(ids)), titles, ids, given_names(names))


def _from_sheets(source: Path, sheets: dict[str, Features], options: LabelOptions) -> Layer:
    """Of a workbook, or other tables without shapes: the one that has columns of places."""
    found = {}
    for name, sheet in sheets.items():
        rows = _as_table(source, sheet.fields).rows
        if sheet.driver not in ("XLSX", "ODS"):  # whose names are of GDAL's own making
            rows.insert(0, [*map(_as_text, sheet.fields)])
        if table := table_of_cells(source, rows, tables.is_header(options)):
            found[name] = table, sheet
    if not found:
        raise tables.no_header(source, options)
    if len(found) > 1:
        raise InputError(f"{source} has several sheets. Name one with `layer`: {listing(found)}.")
    ((name, (table, sheet)),) = found.items()
    notes = (f"Read the sheet '{name}', of {listing(sheets)}.",) * (len(sheets) > 1)
    return tables.from_table(table, sheet.driver, options)._replace(notes=notes + sheet.notes)
