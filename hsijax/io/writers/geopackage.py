"""A few points as a GeoPackage (OGC 12-128, version 1.2).

pyogrio would do, but importing it takes a tenth as long as a whole small run.
"""

import re
import sqlite3
import struct
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from hsijax.io.ground.pixel_positions import DEGREES
from hsijax.io.writers.geotiff import incomplete

_OWN_SYSTEM = 100_000
_TYPES = {"i": "INTEGER", "u": "INTEGER", "f": "REAL"}
_TABLES = """
PRAGMA application_id = 0x47504B47;
PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (
    srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
    organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
CREATE TABLE gpkg_contents (
    table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '',
    last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
    srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
    geometry_type_name TEXT NOT NULL,
    srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
    z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
"""


def write_layer(
    path: Path, columns: Mapping[str, Sequence[Any]], points: np.ndarray, crs: Any
) -> None:
    """The layer has the file's name, so that a program that saves the file again replaces it."""
    name = re.sub(
        r"^(?=gpkg|sqlite_|rtree_)",
        "_",
        path.stem.encode(errors="replace").decode(),
        flags=re.IGNORECASE,
    )
    table = '"{}"'.format(name.replace('"', '""'))
    systems = {k: ("undefined", k, "NONE", k, "undefined") for k in (-1, 0)}
    for own in filter(None, (DEGREES, crs)):
        code = own.to_epsg(confidence_threshold=100)
        system = code or _OWN_SYSTEM
        systems[system] = own.to_string()[:80], system, "EPSG" if code else "NONE", system, own.wkt
    system = system if crs else -1
    arrays = {key: np.array(cells) for key, cells in columns.items()}
    fields = "".join(f', "{k}" {_TYPES.get(own.dtype.kind, "TEXT")}' for k, own in arrays.items())
    # A header without an envelope, and then well-known binary, both little-endian.
    shapes = [struct.pack("<2sBBiBIdd", b"GP", 0, 1, system, 1, 1, *place) for place in points]
    bounds = [*points.min(axis=0), *points.max(axis=0)] if len(points) else [None] * 4
    contents = (
        "gpkg_contents (table_name, data_type, identifier, min_x, min_y, max_x, max_y, srs_id)"
    )
    tables: dict[str, list[tuple]] = {
        "gpkg_spatial_ref_sys": [(*own, None) for own in systems.values()],
        contents: [(name, "features", name, *bounds, system)],
        "gpkg_geometry_columns": [(name, "geom", "POINT", system, 0, 0)],
        table: [
            (None, *own)
            for own in zip(shapes, *map(np.ndarray.tolist, arrays.values()), strict=True)
        ],
    }
    layer = f"{table} (fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, geom POINT{fields})"
    try:
        with closing(sqlite3.connect(path)) as file, file:
            file.executescript(f"BEGIN; {_TABLES} CREATE TABLE {layer};")
            for target, rows in tables.items():
                for row in rows:
                    file.execute(f"INSERT INTO {target} VALUES ({','.join('?' * len(row))})", row)
    except sqlite3.Error as error:
        raise incomplete(path) from error
