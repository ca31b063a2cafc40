"""Labels from points, lines and polygons: GeoPackage, Shapefile, GeoJSON and more."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio import Affine, features

from hsijax.errors import InputError, unknown, warn
from hsijax.io.labels.classes import NO_CLASS, LabelOptions, assign_ids, class_field, split_classes
from hsijax.io.labels.cover import covered_by_shapes
from hsijax.io.labels.placing import to_pixels
from hsijax.io.labels.rasterizing import count_outside, from_all_claims, from_claims
from hsijax.io.text import read_start, read_text
from hsijax.scene import Labels, Scene, Window

SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".kml", ".zip")


class Layer(NamedTuple):
    format: str
    crs: str | None
    shapes: np.ndarray
    fields: dict[str, np.ndarray]


def read_layer(path: Path, options: LabelOptions) -> Layer:
    import pyogrio
    import shapely
    from pyogrio.errors import DataLayerError, DataSourceError

    read_start(path, 1)
    source: Any = path.absolute()
    if path.suffix.lower() in (".geojson", ".json"):  # GDAL reads only UTF-8
        source = read_text(path, limit=2**30, encoding=options.encoding).text.encode()
    try:
        names = [name for name, geometry in pyogrio.list_layers(source) if geometry]
        if options.layer is not None and options.layer not in names:
            raise unknown(f"layer of {path}:", options.layer, names)
        if options.layer is None and len(names) != 1:
            raise InputError(
                f"{path} has {len(names)} layers with shapes. Name one with --layer: "
                f"{', '.join(names)}."
            )
        layer = options.layer or names[0] if isinstance(source, Path) else None
        encoding = options.encoding if path.suffix.lower() == ".shp" else None
        meta, _, shapes, columns = pyogrio.raw.read(
            source, layer=layer, encoding=encoding, force_2d=True
        )
        driver = pyogrio.read_info(source, layer=layer)["driver"]
    except UnicodeError:
        raise InputError(
            f"The text in {path} is not UTF-8. Name its code page with --encoding."
        ) from None
    except (DataSourceError, DataLayerError) as error:
        cause = re.sub(r"'/vsimem/\w+'", "it is", str(error)).split(";")[0].rstrip(".")
        raise InputError(
            f"{path} cannot be read as shapes: {cause}. Copy it "
            "again with any files that belong to it, or export it as a GeoPackage."
        ) from None
    fields = dict(zip(meta["fields"].tolist(), columns, strict=True))
    return Layer(driver, meta["crs"], shapely.from_wkb(shapes, on_invalid="fix"), fields)


def class_column(path: Path, layer: Layer, options: LabelOptions) -> tuple[str, list[Any]]:
    """The name of the class field, and its value for each shape."""
    field = list(layer.fields)[class_field(str(path), list(layer.fields), options.class_field)]
    return field, layer.fields[field].tolist()


def from_vectors(path: Path, scene: Scene, options: LabelOptions) -> Labels:
    """A polygon claims the pixels whose centres it covers; if there is none, the one under it."""
    import shapely

    layer, source = read_layer(path, options), str(path)
    field, cells = class_column(path, layer, options)
    listed, values = split_classes(source, cells, options)
    layer = layer._replace(shapes=layer.shapes[listed])
    ids, names = assign_ids(source, values, options)
    usable = (ids != NO_CLASS) & ~shapely.is_missing(layer.shapes) & ~shapely.is_empty(layer.shapes)
    if not usable.all():
        warn(
            f"{(~usable).sum():,} of the {len(usable):,} features of {source} have no class or no "
            f"shape, and are left out."
        )
    notes = [] if options.class_field else [f"Took the classes from the field '{field}'."]
    if not layer.crs:
        notes.append("It has no CRS; took the cube's.")
    shapes = shapely.transform(
        layer.shapes[usable], lambda xy: to_pixels(source, xy, layer.crs, scene)
    )
    parts, owners = shapely.get_parts(shapes, return_index=True)
    claims = [_pixels(part, scene.window) for part in parts]
    counts = np.array([claim.shape[1] for claim in claims], int)
    outside = len(shapes) - len(np.unique(owners[counts > 0]))
    count_outside(source, outside, len(shapes), "features", scene.name)
    rows, cols = np.concatenate([np.empty((2, 0), np.int32), *claims], axis=1)
    claimed = np.repeat(ids[usable][owners], counts)
    details: dict[str, Any] = {"names": names, "notes": tuple(notes)}
    if not options.multi_label:
        return from_claims(source, scene.shape, rows, cols, claimed, **details)
    # Points and lines claim whole pixels. Polygons count by the share that they cover.
    areas = shapely.get_dimensions(parts) == 2
    whole = np.stack([rows, cols, claimed])[:, np.repeat(~areas, counts)]
    shared = covered_by_shapes(parts[areas], ids[usable][owners][areas], scene.window, options)
    details["classes"] = np.unique(claimed)  # also one that covers enough of no pixel
    return from_all_claims(source, scene.shape, *np.concatenate([whole, shared], axis=1), **details)


def _pixels(shape: Any, scene: Window) -> np.ndarray:
    """Rows and columns under a shape that is in pixel coordinates."""
    found = [np.empty((2, 0), np.int32)]
    if shape.is_empty:
        return found[0]
    left, top, right, bottom = (int(np.floor(edge)) for edge in shape.bounds)
    box = Window(top, left, bottom - top + 1, right - left + 1).intersect(scene)
    if shape.geom_type != "Point":
        for block in box.blocks(2048, 2048):
            corner = Affine.translation(block.col, block.row)
            burned = features.rasterize([shape], block.shape, transform=corner, dtype="uint8")
            found.append((np.argwhere(burned) + block[:2]).T.astype(np.int32))
    if not any(part.size for part in found) and min(box.shape):
        point = shape.representative_point()
        row, col = np.floor([[point.y], [point.x]])
        found.append(np.stack([row, col])[:, scene.holds(row, col)].astype(np.int32))
    return np.concatenate(found, axis=1)
