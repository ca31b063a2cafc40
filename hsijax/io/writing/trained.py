"""The pixels that a map was trained on, so that no check scores them.

They are listed beside the map, since the map is handed on and the plots may be confidential. The
map holds only a short checksum, by which it knows its list.
"""

import base64
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
from rasterio.errors import RasterioError
from rasterio.io import DatasetWriter

from hsijax.errors import InputError
from hsijax.io.rasters.gdal import open_dataset
from hsijax.scene import Labels

TRAINED = "trained_pixels.npy"
_DOMAIN, _CHECKSUM = "HSIJAX", "TRAINED_CHECKSUM"
_MOST_BYTES = 2**27


def record_trained(folder: Path, dataset: DatasetWriter, labels: Labels) -> None:
    np.save(folder / TRAINED, np.stack([labels.rows, labels.cols], axis=1).astype("<i4"))
    dataset.update_tags(ns=_DOMAIN, **{_CHECKSUM: _checksum(labels.flat, dataset.shape)})


def trained_pixels(path: Path) -> np.ndarray:
    """Their places in reading order. None are known of a map that has left its folder."""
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
