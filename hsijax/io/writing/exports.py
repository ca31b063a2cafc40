"""A finished ``map.tif`` in other forms: an ENVI classification file, and polygons."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from urllib.parse import quote

import numpy as np
import rasterio
import rasterio.shutil
from rasterio import features

from hsijax.errors import ignored, silenced, warn
from hsijax.io.files.layers import URI_MARKS
from hsijax.io.ground.pixel_positions import crs_of, near, to_ground
from hsijax.io.rasters.envi_header import Header, read_header
from hsijax.io.rasters.envi_keys import EXACT_NAMES, PLACE_KEYS, georeference
from hsijax.io.rasters.gdal import georeference_of, open_dataset
from hsijax.io.writing.geotiff import incomplete, writing
from hsijax.paths import plain_path
from hsijax.scene import Colour, Georeference

MAX_ENVI_ID = 2**16 - 2  # the header lists every id from 0 up
_POLYGONS_AT_ONCE = 50_000
_FIELDS = ["class_id", "class", "pixels", "hectares", "square_metres"]


def write_envi(
    source: Path, target: Path, names: Mapping[int, str], colours: Mapping[int, Colour]
) -> None:
    """GDAL writes the data and the place. Nothing is left if the header cannot hold that place."""
    with writing(target, GDAL_PAM_ENABLED="NO"), open_dataset(source) as dataset:
        with silenced("rasterio._env"):  # a place that it cannot write is found out below
            rasterio.shutil.copy(dataset, plain_path(target), driver="ENVI")
        layered, place = "CLASS_ID" in dataset.tags(1), georeference_of(dataset)
        corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * dataset.shape[::-1]
        expected = np.prod(dataset.shape) * dataset.count * np.dtype(dataset.dtypes[0]).itemsize
    if target.stat().st_size != expected:
        raise incomplete(target)
    header, ids = target.with_suffix(".hdr"), range(max(names) + 1)
    if not _holds(read_header(header), place, corners):
        how = " that is mirrored, sheared, or turned and oblong" if place.transform else ""
        warn(
            f"{target.name} is left out: an ENVI header cannot hold this scene's place, which is "
            f"given by {place.kind}{how}. ENVI opens {source.name} too."
        )
        target.unlink()
        header.unlink()
        return
    exact = ", ".join(f"{k}:{quote(name, errors='replace')}" for k, name in names.items())
    with header.open("a", encoding="utf-8") as file:
        file.write(f"{EXACT_NAMES} = {{{exact}}}\n")
    if layered:  # a band for each class is an ordinary image
        return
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


def _holds(header: Header, place: Georeference, corners: np.ndarray) -> bool:
    """Whether the header puts the image's corners where they are, to a twentieth of a pixel."""
    if place.kind is None:
        return True
    if place.transform and place.transform.determinant > 0:  # GDAL's way to mirror is not ENVI's
        return False
    written = georeference({key: header.text(key) for key in PLACE_KEYS}, header.path.name)
    if written.kind != place.kind or (crs_of(place) and not crs_of(written)):
        return False
    wanted, found = (to_ground(corners, own) for own in (place, written))
    pixel = np.linalg.norm(wanted[3] - wanted[0]) / np.linalg.norm(corners[3])
    return bool(np.abs(found - wanted).max() < pixel / 20)


def write_polygons(
    source: Path,
    target: Path,
    names: Mapping[int, str],
    place: Georeference,
    hectares: Callable[[np.ndarray], np.ndarray],
) -> None:
    """A polygon for each connected patch. ``hectares`` measures outlines that are in pixels."""
    import pyogrio
    import shapely
    from pyogrio.errors import DataLayerError, DataSourceError

    file = plain_path(target, URI_MARKS)
    write = partial(pyogrio.raw.write, file, layer="map", geometry_type="Polygon")
    with writing(target), open_dataset(source) as dataset:
        crs = own.to_wkt() if (own := crs_of(place)) else None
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
            shapes = np.array([shapely.geometry.shape(shape) for shape, _ in batch])
            in_pixels = shapely.transform(shapes, partial(_in_pixels, place))
            areas, pixels = hectares(in_pixels), shapely.area(in_pixels).round().astype(np.int64)
            outlines = shapely.to_wkb(_on_ground(shapes, place))
            titles = np.array([names[k] for k in ids.tolist()], object)
            columns = [ids, titles, pixels, areas, 1e4 * areas]
            try:
                with ignored(message="'crs' was not provided"):  # pixel coordinates, then
                    write(outlines, columns, _FIELDS, crs=crs, append=target.exists())
            except (DataSourceError, DataLayerError) as error:
                raise incomplete(target) from error


def _in_pixels(place: Georeference, corners: np.ndarray) -> np.ndarray:
    if place.transform is None:
        return corners
    return np.stack(~place.transform @ tuple(corners.T), axis=1).round()


def _on_ground(shapes: np.ndarray, place: Georeference) -> np.ndarray:
    """GDAL places outlines on a grid only. Otherwise each corner of a pixel is placed here."""
    import shapely

    if place.kind is None:  # a GIS shows such an image below y = 0
        return shapely.transform(shapes, lambda pixels: pixels * [1, -1])
    if place.transform is not None:
        return shapes
    shapes = shapely.segmentize(shapes, 1)
    pixels, index = shapely.get_coordinates(shapes, return_index=True)
    points = to_ground(pixels, place)
    if place.swath is not None:
        points[:, 0] = near(points[:, 0], points[np.searchsorted(index, index), 0])
    return shapely.set_coordinates(shapes, points)
