"""A finished ``map.tif`` in other forms: an ENVI classification file, and polygons."""

import re
import warnings
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio import features
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from hsijax.io.cubes.gdal import CACHE_BYTES, open_dataset
from hsijax.io.writing.geotiff import incomplete
from hsijax.scene import Colour

MAX_ENVI_ID = 2**16 - 2  # the header lists every id from 0 up
_POLYGONS_AT_ONCE = 50_000


def write_envi(
    source: Path, target: Path, names: Mapping[int, str], colours: Mapping[int, Colour]
) -> None:
    """GDAL writes the data and the georeferencing. The classes are added here."""
    try:
        with (
            rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=CACHE_BYTES),
            open_dataset(source) as dataset,
        ):
            rasterio.shutil.copy(dataset, target, driver="ENVI")
            layered = "CLASS_ID" in dataset.tags(1)
            expected = np.prod(dataset.shape) * dataset.count * np.dtype(dataset.dtypes[0]).itemsize
    except (RasterioError, CPLE_BaseError) as error:
        raise incomplete(target) from error
    if target.stat().st_size != expected:
        raise incomplete(target)
    if layered:  # a band for each class is an ordinary image
        return
    header, ids = target.with_suffix(".hdr"), range(max(names) + 1)
    own = r"^(description|file type|classes|class lookup|class names)\s*=\s*(\{[^}]*\}|.*)\n"
    # The format has no quoting, so a name cannot hold its separators.
    marks = str.maketrans(",{}", ";()")
    listed = (re.sub(r"\s+", " ", names.get(k, "Unclassified")).translate(marks) for k in ids)
    text = header.read_text(encoding="utf-8", errors="replace")
    lookup = (", ".join(map(str, colours.get(k, (0, 0, 0)))) for k in ids)
    lines = [
        re.sub(own, "", text, flags=re.MULTILINE).rstrip(),
        f"file type = ENVI Classification\nclasses = {len(ids)}",
        "class lookup = {\n" + ",\n".join(lookup) + "}",
        "class names = {\n" + ",\n".join(listed) + "}\n",
    ]
    header.write_text("\n".join(lines), encoding="utf-8")


def write_polygons(source: Path, target: Path, names: Mapping[int, str]) -> None:
    """A polygon for each connected patch, with the fields ``class_id`` and ``class``."""
    import pyogrio
    import shapely
    from pyogrio.errors import DataLayerError, DataSourceError

    def write(*arguments: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")  # pixel coordinates, then
            pyogrio.raw.write(*arguments, **options)

    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES), open_dataset(source) as dataset:
        crs = dataset.crs.to_wkt() if dataset.crs else None
        patches = (p for p in features.shapes(rasterio.band(dataset, 1)) if int(p[1]) in names)
        if "CLASS_ID" in dataset.tags(1):
            patches = (
                (outline, class_id)
                for band, class_id in enumerate(names, start=1)
                for outline, value in features.shapes(rasterio.band(dataset, band))
                if value == 1
            )
        while batch := list(islice(patches, _POLYGONS_AT_ONCE)):
            ids = np.array([value for _, value in batch], np.int32)
            try:
                outlines = shapely.to_wkb([shapely.geometry.shape(shape) for shape, _ in batch])
                columns = [ids, np.array([names[k] for k in ids.tolist()], object)]
                layer = {"layer": "map", "geometry_type": "Polygon", "append": target.exists()}
                write(target, outlines, columns, ["class_id", "class"], crs=crs, **layer)
            except (DataSourceError, DataLayerError) as error:
                raise incomplete(target) from error
