"""Open what GDAL reads: offline, with a bounded cache, and whatever its path is."""

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, DatasetWriter

from hsijax.errors import ignored, refusing
from hsijax.io.files.offline import OFFLINE, local_files
from hsijax.io.files.siblings import beside
from hsijax.paths import plain_path
from hsijax.scene import Georeference

CACHE_BYTES = 64 * 2**20  # GDAL's own default is a twentieth of the machine's memory
_ERRORS = RasterioError, CPLE_BaseError, UnicodeDecodeError
_REMEDY = "If it is damaged or cut short, copy it again; otherwise export it as GeoTIFF or ENVI."
_DESCRIPTORS = os.sysconf("SC_OPEN_MAX") % 2**31 if hasattr(os, "sysconf") else 512  # on Windows


def open_dataset(
    path: Path | str, mode: str = "r", **options: object
) -> DatasetReader | DatasetWriter:
    """``rasterio.open``, without its warning: a scene with no georeferencing is ordinary here."""
    with ignored(NotGeoreferencedWarning):
        return rasterio.open(plain_path(path) if isinstance(path, Path) else path, mode, **options)


def driver_of(path: Path) -> str:
    with Handle.of(path)() as dataset:
        return str(dataset.driver)


class Handle:
    """Lends each caller a dataset of its own.

    Opening takes a millisecond, which a cube of a file or page a band would pay for each band of
    each window. So with ``keep`` it stays open, as long as the process has descriptors to spare.
    """

    _spare = threading.Semaphore(min(_DESCRIPTORS // 2, 1024))

    def __init__(self, location: Path | str, name: str, *, keep: bool = False) -> None:
        self.location, self.name, self.keep = location, name, keep
        self._idle: list[DatasetReader] = []

    @classmethod
    def of(cls, path: Path, *, keep: bool = False) -> "Handle":
        """Refuses a file that would lead GDAL to the network."""
        for file in (path, *beside(path, [f"{path.name}.msk"])):
            local_files(file)
        return cls(path.absolute(), str(path), keep=keep)

    @contextmanager
    def __call__(self) -> Iterator[DatasetReader]:
        # What stays open would fill the cache, and only JPEG 2000's large blocks are met again.
        lean = self.keep and not str(self.location).lower().endswith((".jp2", ".vrt"))
        cache = CACHE_BYTES // 8 if lean else CACHE_BYTES
        settings = rasterio.Env(GDAL_CACHEMAX=cache, **OFFLINE)
        with refusing(_ERRORS, f"{self.name} cannot be read as a raster", _REMEDY), settings:
            try:
                dataset, kept = self._idle.pop(), True
            except IndexError:
                dataset = open_dataset(self.location)
                if kept := self.keep and self._spare.acquire(blocking=False):
                    weakref.finalize(self, self._spare.release)
            try:
                yield dataset
            finally:
                if kept:
                    self._idle.append(dataset)
                else:
                    dataset.close()


def is_grid(transform: rasterio.Affine) -> bool:
    """Not GDAL's stand-in for none, nor one whose pixels have no size."""
    return (
        0 < abs(transform.determinant) < 1e30
        and abs(transform.c + transform.f) < 1e30
        and not transform.is_identity
    )


def georeference_of(dataset: DatasetReader) -> Georeference:
    points, points_crs = dataset.gcps
    transform = dataset.transform if is_grid(dataset.transform) else None
    crs = dataset.crs or points_crs or None
    return Georeference(transform, crs, tuple(points) if transform is None else (), dataset.rpcs)
