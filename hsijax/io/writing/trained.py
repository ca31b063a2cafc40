"""A map's record of the pixels that it was trained on, so that no check scores them."""

import base64
import binascii
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.errors import RasterioError

from hsijax.errors import InputError
from hsijax.io.cubes.gdal import open_dataset
from hsijax.scene import Labels

_DOMAIN = "HSIJAX"
_MOST_BYTES = 2**27


def record_trained(dataset: Any, labels: Labels) -> None:
    """As the steps from one to the next in reading order, which are mostly 1 and deflate well."""
    steps = np.diff(labels.flat, prepend=0).astype("<i8").tobytes()
    text = base64.b64encode(zlib.compress(steps)).decode()
    dataset.update_tags(ns=_DOMAIN, **{_key(dataset): text})


def trained_pixels(path: Path) -> np.ndarray:
    """Their places in reading order. There are none in another program's map."""
    if path.suffix.lower() in (".tif", ".tiff"):
        with (
            suppress(InputError, RasterioError, KeyError, ValueError, zlib.error, binascii.Error),
            open_dataset(path) as dataset,
        ):
            packed = base64.b64decode(dataset.tags(ns=_DOMAIN)[_key(dataset)])
            steps = zlib.decompressobj().decompress(packed, _MOST_BYTES)
            return np.frombuffer(steps, "<i8").cumsum()
    return np.arange(0)


def _key(dataset: Any) -> str:
    """A copy that was cropped or resampled has another."""
    return f"TRAINED_{dataset.height}_{dataset.width}"
