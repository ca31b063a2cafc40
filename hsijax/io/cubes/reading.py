"""Open a cube of any supported format. The content decides, rather than the extension."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hsijax.errors import InputError
from hsijax.io.bands.wavelength_tables import read_wavelengths
from hsijax.io.bands.wavelengths import with_wavelengths
from hsijax.io.cubes import envi, gdal
from hsijax.io.cubes.arrays import read_arrays
from hsijax.io.cubes.containers import container_format
from hsijax.io.cubes.layout import Axes, Hints
from hsijax.io.cubes.raster_folders import read_tiles
from hsijax.io.text import read_start
from hsijax.places import refuse_address
from hsijax.scene import Scene

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GDAL_MARKS = (*_TIFF_MARKS, b"\x89PNG", b"EHFA_HEADER", b"HEAD74", b"HEADER")
_GDAL_SUFFIXES = (".bmp", ".gif", ".jpg", ".jpeg", ".jp2", ".vrt")


def read_scene(
    path: str | Path,
    *,
    variable: str | None = None,
    axes: Axes = "auto",
    nodata: float | None = None,
    wavelengths: str | Path | ArrayLike | None = None,
    encoding: str | None = None,
    shape: tuple[int, int] | None = None,
    bands: int | None = None,
) -> Scene:
    """Open a cube. Pixels are read later, by window.

    Args:
        variable: The array to read, where a MATLAB, HDF5, NetCDF or ``.npz`` file holds several.
        axes: Where such an array has its bands.
        nodata: The value to mask, in place of what the file declares.
        wavelengths: Band centres in place of the file's: numbers, or the path of a table.
        encoding: Of a header or table that is neither UTF-8, UTF-16 nor Windows-1252.
        shape: The expected rows and columns, say of the labels. It settles the order of the axes.
        bands: The expected number of bands, say of a model. It settles that order too.
    """
    refuse_address(path)
    centres, widths = None, None
    if isinstance(wavelengths, str | Path):
        centres, widths = read_wavelengths(Path(wavelengths), encoding)
    elif wavelengths is not None:
        centres = np.asarray(wavelengths, float).ravel()
    hints = Hints(variable, axes, shape, bands if centres is None else len(centres), nodata)
    scene = open_image(Path(path), hints, encoding)
    if centres is not None:
        notes = tuple(
            note for note in scene.notes if "wavelengths" not in note and "width" not in note
        )
        scene = with_wavelengths(
            replace(scene, wavelengths=None, widths=None, notes=notes), centres, widths
        )
        if scene.wavelengths is None:
            source = wavelengths if isinstance(wavelengths, str | Path) else "The list"
            raise InputError(
                f"{source} gives {len(centres)} values from {min(centres, default=0):g} to "
                f"{max(centres, default=0):g}, and {path} has {scene.bands} bands. Give one "
                "wavelength a band, in nanometres or micrometres."
            )
    return scene


def open_image(path: Path, hints: Hints, encoding: str | None = None) -> Scene:
    if path.is_dir():
        return read_tiles(path, lambda file: open_image(file, hints, encoding))
    scene = _open_file(path, hints, encoding)
    return scene if hints.nodata is None else replace(scene, nodata=hints.nodata, guess_fill=False)


def _open_file(path: Path, hints: Hints, encoding: str | None) -> Scene:
    start, suffix = read_start(path, 520), path.suffix.lower()
    if not start:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if format := container_format(start, suffix):
        return read_arrays(path, format, hints)
    header = path if suffix == ".hdr" else envi.header_of(path)
    if start.startswith(_GDAL_MARKS) or suffix in _GDAL_SUFFIXES:
        scene = gdal.read_raster(path, layered=hints.layered)
        return envi.with_sidecar(scene, header, encoding) if header else scene
    if header and b"nrows" in read_start(header, 2000).lower().split():  # ESRI's header, not ENVI's
        return gdal.read_raster(envi.data_of(path) if suffix == ".hdr" else path)
    if header:
        return envi.read_envi(path, encoding)
    try:
        return gdal.read_raster(path)
    except InputError as error:
        if "not recognized" not in str(error):
            raise
    raise InputError(
        f"{path} is in no format that hsijax knows, and has no ENVI header: tried "
        f"{', '.join(envi.header_names(path))}. Put its header beside it, or export it as GeoTIFF, "
        "ENVI, MATLAB, HDF5, NetCDF or NumPy."
    )
