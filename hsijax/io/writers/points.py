"""Pixels for someone to visit, as a table or a GeoPackage that hsijax reads back as labels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsijax.io.ground.pixel_positions import DEGREES, crs_of, projected, to_ground
from hsijax.io.writers.geopackage import write_layer
from hsijax.scene import Georeference
from hsijax.storage.spreadsheets import write_table

Columns = Mapping[str, Sequence[Any]]


def write_points(path: Path, columns: Columns, place: Georeference) -> None:
    """The columns include ``row`` and ``col``. The suffix ``.gpkg`` gives a GeoPackage."""
    centres = np.array([columns["col"], columns["row"]], float).T + 0.5
    # QGIS shows an image that has no place below y = 0.
    points = to_ground(centres, place) if place.kind and len(centres) else centres * [1, -1]
    if path.suffix.lower() == ".gpkg":
        return write_layer(path, columns, points, crs_of(place))
    table = {**columns, **(_coordinates(points, crs_of(place)) if place.kind else {})}
    write_table(path, [table, *zip(*table.values(), strict=True)])


def _coordinates(points: np.ndarray, crs: Any) -> dict[str, list[float]]:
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
