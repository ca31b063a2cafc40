"""The pixels that a map was trained on, so that no check scores them.

They are listed beside the map, since the map is handed on and the plots may be confidential. The
map holds only a short checksum, by which it knows its list.
"""

import base64
import zlib
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from rasterio.errors import RasterioError
from rasterio.io import DatasetWriter

from hsijax.errors import InputError
from hsijax.io.ground.pixel_positions import DEGREES, near, projected
from hsijax.io.rasters.gdal import open_dataset
from hsijax.io.writing.geotiff import GEOLOCATION
from hsijax.scene import Labels

TRAINED = "trained_pixels.npy"
_DOMAIN, _CHECKSUM = "HSIJAX", "TRAINED_CHECKSUM"
_MOST_BYTES = 2**27
_OTHER_FORMS = "map.img", "map.hdr", "map_north_up.tif"


def record_trained(folder: Path, dataset: DatasetWriter, labels: Labels) -> None:
    np.save(folder / TRAINED, np.stack([labels.rows, labels.cols], axis=1).astype("<i4"))
    dataset.update_tags(ns=_DOMAIN, **{_CHECKSUM: _checksum(labels.flat, dataset.shape)})


def trained_pixels(path: Path) -> np.ndarray:
    """Their places in reading order. None are known of a map that has left its folder."""
    if path.name in _OTHER_FORMS:
        return _in_other_form(path)
    tags, (rows, cols) = _tags(path)
    with suppress(OSError, EOFError, KeyError, ValueError, zlib.error):
        if _CHECKSUM not in tags:  # earlier releases kept the steps between them in the map
            packed = base64.b64decode(tags[f"TRAINED_{rows}_{cols}"])
            steps = zlib.decompressobj().decompress(packed, _MOST_BYTES)
            return np.frombuffer(steps, "<i8").cumsum()
        places = np.load(path.resolve().with_name(TRAINED)) @ np.array([cols, 1], np.int64)
        if _checksum(places, (rows, cols)) == tags[_CHECKSUM]:
            return places
    return np.arange(0)


def _in_other_form(path: Path) -> np.ndarray:
    """From the ``map.tif`` beside it. On a swath's north-up grid, the cells of each pixel."""
    from scipy.ndimage import map_coordinates

    own = path.with_name("map.tif")
    if not len(places := trained_pixels(own)):
        return places
    with open_dataset(path.with_suffix(".img") if path.suffix == ".hdr" else path) as dataset:
        (rows, cols), transform, crs = dataset.shape, dataset.transform, dataset.crs
    if not (geolocation := path.with_name(GEOLOCATION)).exists():
        return places if (rows, cols) == _tags(own)[1] else places[:0]
    with open_dataset(geolocation) as dataset:
        degrees = np.pad(np.moveaxis(dataset.read(), 0, 2), ((1, 1), (1, 1), (0, 0)), "edge")
    if crs.is_geographic:  # the grid may run past the date line
        degrees[..., 0] = near(degrees[..., 0], (transform @ (cols / 2, rows / 2))[0])
    found, (down, across) = [places[:0]], np.divmod(places, degrees.shape[1] - 2)
    # A pixel reaches half-way to its neighbours, and may be several cells wide.
    for below, right in product(np.linspace(-0.6, 0.6, 13), repeat=2):
        at = down + 1 + below, across + 1 + right
        points = np.stack([map_coordinates(degrees[..., k], at, float, 1) for k in (0, 1)], axis=1)
        ground = projected(DEGREES, crs, points[np.isfinite(points).all(axis=1)])
        x, y = np.floor(~transform @ tuple(ground.T)).astype(np.int64)
        found.append(np.unique(y.clip(0, rows - 1) * cols + x.clip(0, cols - 1)))
    return np.unique(np.concatenate(found))


def has_lost_its_list(path: Path) -> bool:
    return _CHECKSUM in _tags(path)[0] and not len(trained_pixels(path))


def _tags(path: Path) -> tuple[dict[str, str], tuple[int, int]]:
    if path.suffix.lower() in (".tif", ".tiff"):
        with suppress(InputError, RasterioError), open_dataset(path) as dataset:
            return dataset.tags(ns=_DOMAIN), dataset.shape
    return {}, (0, 0)


def _checksum(places: np.ndarray, shape: tuple[int, int]) -> str:
    """Too short to tell where the pixels lie."""
    return f"{zlib.crc32(np.append(places, shape).astype('<i8').tobytes()) % 2**16:04x}"
