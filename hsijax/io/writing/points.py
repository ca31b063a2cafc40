"""Pixels for someone to visit, as a table or a GeoPackage that hsijax reads back as labels."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from rasterio.crs import CRS

from hsijax.errors import ignored
from hsijax.io.ground.pixel_positions import DEGREES, crs_of, projected, to_ground
from hsijax.scene import Georeference
from hsijax.storage.spreadsheets import write_table

Columns = Mapping[str, Sequence[object]]


def write_points(path: Path, columns: Columns, place: Georeference) -> None:
    """The columns include ``row`` and ``col``. The suffix ``.gpkg`` gives a GeoPackage."""
    centres = np.array([columns["col"], columns["row"]], float).T + 0.5
    # QGIS shows an image that has no place below y = 0.
    points = to_ground(centres, place) if place.kind and len(centres) else centres * [1, -1]
    if path.suffix.lower() == ".gpkg":
        return _write_geopackage(path, columns, points, crs_of(place))
    table = {**columns, **(_coordinates(points, crs_of(place)) if place.kind else {})}
    write_table(path, [table, *zip(*table.values(), strict=True)])


def _write_geopackage(path: Path, columns: Columns, points: np.ndarray, crs: CRS | None) -> None:
    """The layer has the file's name, so that a program that saves the file again replaces it."""
    import pyogrio
    import shapely

    name = path.stem.encode(errors="replace").decode()
    fields = map(np.array, columns.values())  # as NumPy's own text, a field would get a fixed width
    with ignored(message="'crs' was not provided"), io.BytesIO() as file:
        pyogrio.raw.write(
            file,
            shapely.to_wkb(shapely.points(points)),
            [cells.astype(object) if cells.dtype.kind == "U" else cells for cells in fields],
            list(columns),
            layer=re.sub(r"(?i)^(?=\W|gpkg|sqlite_|rtree_)", "_", name),  # GDAL refuses these
            driver="GPKG",
            geometry_type="Point",
            crs=crs.to_wkt() if crs else None,
            VERSION="1.2",  # an older GIS warns of a newer one
            SPATIAL_INDEX="NO",
        )
        path.write_bytes(file.getvalue())


def _coordinates(points: np.ndarray, crs: CRS | None) -> dict[str, list[float]]:
    """In the scene's CRS, and in degrees for a receiver."""
    pairs = {} if crs == DEGREES else {("x", "y"): points}
    if crs and (crs.is_projected or crs.is_geographic):
        pairs["lon", "lat"] = projected(crs, DEGREES, points)
    return {
        name: [float(f"{value:.12g}") for value in values]
        for names, pair in pairs.items()
        if np.isfinite(pair).all()
        for name, values in zip(names, pair.T, strict=True)
    }
