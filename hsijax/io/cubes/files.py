"""One file as a scene. Its content decides the format, rather than its extension."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hsijax.errors import InputError
from hsijax.io.containers.array_reader import IN_MEMORY, container_format, variables_of
from hsijax.io.files.layers import list_layers
from hsijax.io.files.markup import root_tag
from hsijax.io.files.siblings import header_names, header_of
from hsijax.io.products.flags import with_flag_bands
from hsijax.io.products.product_reader import product_in_arrays
from hsijax.io.rasters import envi, gdal
from hsijax.io.rasters.envi_header import Header, read_header
from hsijax.io.rasters.envi_keys import described
from hsijax.io.rasters.orientation import as_shown
from hsijax.io.rasters.pages import read_pages
from hsijax.scene import Scene
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.arrays.scenes import from_variables
from hsijax.storage.text import read_start

_NOT_RAW = (
    ".tif", ".tiff", ".png", ".bmp", ".gif", ".jpg", ".jpeg", ".jp2", ".vrt", ".xml", ".json",
    ".csv", ".txt", ".xlsx", ".xls", ".gpkg", ".shp", ".kml", ".pdf",
)  # fmt: skip
#: GDAL's drivers for raw data, which know a file only by what lies beside it, or hardly at all.
_RAW_DRIVERS = ("ENVI", "EHdr", "GenBin", "PAux", "MFF", "ISCE", "ROI_PAC", "XYZ", "SNODAS")


def read_file(path: Path, hints: Hints) -> Scene:
    """``path`` may also be a Zarr store."""
    return with_flag_bands(with_users_nodata(_read(path, hints), hints), hints)


def with_users_nodata(scene: Scene, hints: Hints) -> Scene:
    return scene if hints.nodata is None else replace(scene, nodata=hints.nodata, guess_fill=False)


def _read(path: Path, hints: Hints) -> Scene:
    if path.is_dir():
        return _from_container(path, "Zarr", hints)
    start, suffix = read_start(path, 520), path.suffix.lower()
    if not start:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if format := container_format(start, suffix):
        return _from_container(path, format, hints)
    if header := path if suffix == ".hdr" else header_of(path):
        return _with_header(path, header, hints)
    return _through_gdal(path, hints)


def _from_container(path: Path, format: str, hints: Hints) -> Scene:
    variables = variables_of(path, format)
    scene = None if hints.labels else product_in_arrays(path, format, variables, hints)
    scene = scene or from_variables(str(path), format, variables, hints)
    note = f"{format} files cannot be read by window, so the whole cube is held in memory."
    return scene.noting(*[note] * (format in IN_MEMORY and not hints.labels))


def _through_gdal(path: Path, hints: Hints) -> Scene:
    try:
        return as_shown(read_pages(path, hints), path)
    except InputError as error:
        if "not recognized" not in str(error):  # GDAL's words where no driver takes the file
            raise
    if _holds_shapes(path):
        raise InputError(f"{path} holds shapes or a table. Give it to `labels`, beside a cube.")
    raise InputError(
        f"{path} is in no format that hsijax or GDAL knows, and has no ENVI header: tried "
        f"{', '.join(header_names(path))}. If it is a raw cube, put its header beside it. If its "
        "download failed, fetch it again. Export any other, such as HDF4, as GeoTIFF or ENVI."
    )


def _holds_shapes(path: Path) -> bool:
    with suppress(InputError):
        return root_tag(path) == "RegionsOfInterest" or bool(list_layers(path))
    return False


def _with_header(path: Path, own: Path, hints: Hints) -> Scene:
    """ENVI also keeps a header beside files of other formats, for what those cannot hold."""
    data = envi.data_of(path) if path == own else path
    if b"nrows" in read_start(own, 2000).lower().split():  # ESRI's header, not ENVI's
        return _through_gdal(data, hints)
    header = read_header(own, hints.encoding)
    if not _describes_itself(data, header):
        scene = envi.read_envi(header, data, str(path))
    elif not _is_sidecar(header, data, scene := _through_gdal(data, hints)):
        ignored = f"Did not apply {own.name}, which describes another file."
        return scene if hints.labels else scene.noting(ignored)
    return described(with_users_nodata(scene, hints), header)


def _describes_itself(data: Path, header: Header) -> bool:
    if data.suffix.lower() in _NOT_RAW:
        return True
    with suppress(InputError):
        return not envi.describes_exactly(header, data) and gdal.driver_of(data) not in _RAW_DRIVERS
    return False


def _is_sidecar(header: Header, data: Path, scene: Scene) -> bool:
    """Not if it has another size, or a flat file of its own."""
    size = {"lines": scene.rows, "samples": scene.cols, "bands": scene.bands}
    if any(header.integer(key, side) != side for key, side in size.items()):
        return False
    with suppress(InputError):
        flat = envi.data_of(header.path)
        return flat.samefile(data) or not envi.describes_exactly(header, flat)
    return True
