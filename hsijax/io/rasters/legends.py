"""The names and colours that a raster gives its classes."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
import rasterio.shutil
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader, MemoryFile

from hsijax.errors import ignored
from hsijax.io.files.layers import Fields, read_features
from hsijax.io.files.markup import check_xml
from hsijax.io.files.siblings import beside
from hsijax.scene import Colour, Scene
from hsijax.scene.arrays.layout import Hints
from hsijax.storage.text import decode

# GDAL's codes for what a column of an attribute table holds.
_USAGES = {"2": "name", "3": "value", "5": "value", "6": "red", "7": "green", "8": "blue"}
_NAME = re.compile(r"name|class|label|cover|categ|desc|type")


def palette(dataset: DatasetReader) -> dict[int, Colour]:
    if dataset.colorinterp[0] != ColorInterp.palette:
        return {}
    try:
        return {index: colour[:3] for index, colour in dataset.colormap(1).items()}
    except ValueError:  # declared, but absent
        return {}


def with_legend(scene: Scene, dataset: DatasetReader, path: Path, hints: Hints) -> Scene:
    """From hsijax's own band tags, GDAL's categories or attribute table, or ArcGIS's table."""
    tagged = ((re.fullmatch(r"CLASS_(\d+)", key), name) for key, name in dataset.tags(1).items())
    if names := {int(match[1]): name for match, name in tagged if match}:
        scene = replace(scene, class_names=given_names(names), class_zero=0 in names)
        made_up = made_up_of(dataset, scene.class_names)
        return replace(scene, made_up=made_up, suggested="SUGGESTED" in dataset.tags(1))
    band, notes = _as_vrt(dataset, path, hints.encoding)
    names = {k: c.text for k, c in enumerate(band.iterfind("CategoryNames/Category")) if c.text}
    columns = _attribute_table(band)
    if not (names or columns) and (tables := beside(path, [f"{path.name}.vat.dbf"])):
        found = read_features(tables[0], encoding=hints.encoding)
        columns, notes = {k.lower(): v for k, v in found.fields.items()}, found.notes
    listed, colours = _from_columns(columns, title := _name_column(columns, hints.class_field))
    if listed and (not names or title == (hints.class_field or "").lower()):
        names, notes = listed, (*notes, f"Took the class names from its table's column '{title}'.")
    names = given_names(names)
    scene = replace(scene, class_names=names, class_colours=scene.class_colours or colours)
    return scene.noting(*notes)


def made_up_of(dataset: DatasetReader, named: Iterable[int]) -> frozenset[int]:
    """Of a raster of hsijax's: the named ids but for those that it records as a file's own."""
    return frozenset(named) - {*map(int, re.findall(r"\d+", dataset.tags(1).get("OWN_IDS", "")))}


def given_names(names: dict[int, str]) -> dict[int, str]:
    """Without those that only stand in for a name."""
    return {k: name for k, name in names.items() if name and name != f"class {k}"}


def _as_vrt(
    dataset: DatasetReader, path: Path, encoding: str | None
) -> tuple[Element, tuple[str, ...]]:
    """rasterio shows neither categories nor tables, but GDAL writes both into a VRT."""
    for sidecar in beside(path, [f"{path.name}.aux.xml"]):
        check_xml(sidecar)
    with MemoryFile(ext=".vrt") as file, ignored():
        rasterio.shutil.copy(dataset, file.name, driver="VRT")
        text, notes = decode(path, re.sub(rb"<Source\w+.*", b"", file.read()), encoding)
    legend = re.findall(r"(?s)<(CategoryNames|GDALRasterAttributeTable)(.*?</\1>)", text)
    with suppress(ParseError):
        band = fromstring(f"<band>{''.join(f'<{tag}{rest}' for tag, rest in legend)}</band>")
        return band, notes if legend else ()
    return Element("band"), ("Did not read its class names, which are damaged.",)


def _attribute_table(band: Element) -> Fields:
    rows = [[cell.text or "" for cell in row] for row in band.iterfind("*/Row")]
    columns: Fields = {}
    for k, field in enumerate(band.iterfind("*/FieldDefn")):
        title = _USAGES.get(field.findtext("Usage", "")) or field.findtext("Name", "").lower()
        columns.setdefault(title, [row[k] if k < len(row) else "" for row in rows])
    return columns


def _numbers(columns: Fields) -> dict[str, list[float]]:
    numbers = {}
    for title, cells in columns.items():
        with suppress(TypeError, ValueError):
            numbers[title] = list(map(float, cells))
    return numbers


def _name_column(columns: Fields, asked: str | None) -> str | None:
    """The one that tells the most classes apart, and is called most like a name."""
    if asked and asked.lower() in columns:
        return asked.lower()
    numbers = _numbers(columns)

    def fitness(title: str) -> tuple[int, ...]:
        return title == "name", len({*columns[title]}), "name" in title, bool(_NAME.search(title))

    return max((t for t in columns if t == "name" or t not in numbers), key=fitness, default=None)


def _from_columns(columns: Fields, title: str | None) -> tuple[dict[int, str], dict[int, Colour]]:
    """Without a column of values, as in ERDAS's files, a row's number is its class."""
    numbers = _numbers(columns)
    count = max(map(len, columns.values()), default=0)
    ids = [int(k) if abs(k) < 2**31 else -1 for k in numbers.get("value", range(count))]
    titles = (str(cell or "").strip() for cell in columns[title]) if title else ()
    channels = [numbers[c] for c in ("red", "green", "blue") if c in numbers]
    colours = {}
    if len(channels) == 3 and all(0 <= value <= 255 for own in channels for value in own):
        full = 255 if all(value <= 1 for own in channels for value in own) else 1
        shades = np.round(full * np.transpose(channels)).astype(int).tolist()
        colours = {k: (r, g, b) for k, (r, g, b) in zip(ids, shades, strict=True)}
    return dict(zip(ids, titles, strict=False)), colours
