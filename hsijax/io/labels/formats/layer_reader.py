"""Tell points and shapes from rasters, and hand them to the reader of their format."""

import re
from contextlib import suppress
from pathlib import Path

from hsijax.errors import InputError, listing
from hsijax.io.containers.array_reader import container_format
from hsijax.io.files.layers import list_layers
from hsijax.io.files.markup import MAX_JSON_BYTES, parse_json, root_tag
from hsijax.io.files.offline import refusal
from hsijax.io.files.siblings import header_of, is_hidden, is_store, with_suffix
from hsijax.io.files.tables import parse_table
from hsijax.io.folders.contents import PICTURES, images_in
from hsijax.io.labels.formats import annotations, regions, tables, vectors
from hsijax.io.labels.formats.layer import PIXELS, Layer
from hsijax.io.labels.options import LabelOptions
from hsijax.io.products.product_reader import is_metadata
from hsijax.io.rasters.gdal import driver_of
from hsijax.storage.text import read_start, read_text, start_of_text

MAX_TEXT_BYTES = 2**29
_TEXT = (".csv", ".tsv", ".txt")
_JSON = (".geojson", ".json")
_SHAPES = (
    ".shp", ".gpkg", ".kml", ".fgb", ".gml", ".gpx", ".gdb", ".tab", ".mif", ".geojson",
    ".geojsonl", ".geojsons", ".sqlite", ".dxf",
)  # fmt: skip
_TABLES = (".xlsx", ".xlsm", ".ods", ".dbf")
_PARTS = {".dbf": ".shp", ".shx": ".shp", ".prj": ".shp", ".cpg": ".shp", ".mid": ".mif"}
_XML = re.compile(r"RegionsOfInterest|kml|gpx|OGRVRTDataSource|.*FeatureCollection")
_LINKED_CRS = re.compile(r'(?i)"crs"\s*:\s*\{(?:[^{}]|\{[^{}]*\}){0,200}?"type"\s*:\s*"(link|url)')
_GEOJSON = re.compile(r'"type"\s*:\s*"(Feature|Topology)|"geometryType"')
_ANNOTATION = re.compile(r'"(shapes|images|categories)"\s*:\s*\[')
_REGIONS = re.compile(r"(?im)^[ \t]*;[ \t]*ROI name[ \t]*:")
_QUPATH = re.compile(r'"objectType"\s*:\s*"(annotation|detection|cell)"|"Path\w+Object"')


def files_of_places(path: Path, *, expected: bool = False) -> list[Path]:
    """The files of points or shapes that a path stands for. A raster has none.

    A folder of both is its rasters, unless shapes are ``expected``.
    """
    if not path.is_dir():
        partner = _PARTS.get(path.suffix.lower())
        path = (partner and path.exists() and with_suffix(path, partner)) or path
        return [path] if _holds_places(path) else []
    if path.suffix.lower() == ".gdb" or (path / "gdb").is_file():
        return [path]
    inside = sorted(
        e for e in path.rglob("*") if not any(map(is_hidden, e.relative_to(path).parts))
    )
    if is_store(path) or any(map(is_metadata, inside)):
        return []
    shapes = [entry for entry in inside if entry.suffix.lower() in _SHAPES]
    images = [f for folder in (path, *inside) if folder.is_dir() for f in images_in(folder)]
    # Tiles may come with their footprints, and shapes with the pictures that they were drawn on.
    only_pictures = all(image.suffix.lower() in PICTURES for image in images)
    if shapes and (expected or only_pictures):
        return shapes
    drawn = [e for e in inside if e.suffix == ".json" and _ANNOTATION.search(start_of_text(e))]
    if drawn and images and only_pictures:
        return drawn
    others = (e for e in inside if e.suffix.lower() in (*_JSON, *_TABLES, *_TEXT, ".xml"))
    return [] if images else [entry for entry in others if entry.is_file() and _holds_places(entry)]


def read_layer(source: Path, files: list[Path], options: LabelOptions, cube: str = "") -> Layer:
    """``cube`` is the name of the scene that the labels are for."""
    if len(files) > 1 and not all(file.suffix.lower() in _SHAPES for file in files):
        named = [file for file in files if options.layer in (file.name, file.stem)]
        if len(named) != 1:
            names = listing(file.name for file in files)
            raise InputError(f"{source} holds several files. Name one with `layer`: {names}.")
        files, options = named, options._replace(layer=None)
    path, suffix = files[0], files[0].suffix.lower()
    if len(files) > 1 or path.is_dir():
        for file in (file for file in files if file.suffix.lower() in _JSON):
            _json_text(file, options)
        return vectors.from_files(source, files, options)
    if root_tag(path) == "RegionsOfInterest":
        return regions.from_xml(path, options.encoding)
    if suffix in _JSON or start_of_text(path).lstrip("\ufeff \t\r\n").startswith("{"):
        return _from_json(path, options, cube)
    if suffix in _TEXT or (suffix == ".tab" and "!table" not in start_of_text(path)[:20].lower()):
        return _from_text(path, options)
    return vectors.from_files(path, files, options)


def _holds_places(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".hdr" or path.name == "zarr.json" or is_metadata(path):
        return False
    if container_format(read_start(path, 520), suffix):
        return False
    if suffix != ".gpkg":
        if suffix in (*_TEXT, *_JSON, *_TABLES, *_SHAPES) or _XML.fullmatch(root_tag(path)):
            return True
        with suppress(InputError):
            if header_of(path) or driver_of(path):
                return False
    try:
        return bool(list_layers(path))
    except InputError:  # a GeoPackage may hold only a raster
        with suppress(InputError):
            return not driver_of(path)
        return suffix == ".gpkg"


def _json_text(path: Path, options: LabelOptions) -> tuple[str, tuple[str, ...]]:
    text, notes = read_text(path, limit=MAX_JSON_BYTES, encoding=options.encoding)
    if _LINKED_CRS.search(text):
        raise refusal(path, "its CRS by an address")
    if "gdal_streamed_alg" in text:
        raise refusal(path, "a command")
    return text, notes


def _from_json(path: Path, options: LabelOptions, cube: str) -> Layer:
    text, notes = _json_text(path, options)  # decoded here, as GDAL reads only UTF-8
    if not _GEOJSON.search(text):
        layer = annotations.from_annotation(path, parse_json(path, text), options, cube)
        return layer._replace(notes=notes)
    if re.match(r"\s*\[", text):  # QuPath may leave out the collection
        text = f'{{"type": "FeatureCollection", "features": {text}}}'
    layer = vectors.from_files(path, [path], options, text.encode(errors="replace"))
    read = len(layer.places[0].shapes)  # GDAL passes over a feature whose type is misspelt
    doubt = '"FeatureCollection"' in text and text.count('"geometry"') > read
    if doubt and len(parse_json(path, text).get("features", ())) > read:
        raise InputError(f"{path} has a feature whose type is not 'Feature'. Correct that.")
    if _QUPATH.search(text):
        layer = layer._replace(places=[layer.places[0]._replace(crs=PIXELS)], drawn=True)
    return layer._replace(notes=notes + layer.notes)


def _from_text(path: Path, options: LabelOptions) -> Layer:
    text, notes = read_text(path, limit=MAX_TEXT_BYTES, encoding=options.encoding)
    if _REGIONS.search(text[:10_000]):
        return regions.from_text(path, text)._replace(notes=notes)
    if (table := parse_table(path, text, tables.is_header(options))) is None:
        raise tables.no_header(path, options)
    return tables.from_table(table, "CSV", options)._replace(notes=notes)
