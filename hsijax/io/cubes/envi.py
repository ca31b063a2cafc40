"""ENVI cubes and classification files.

The data is read here, because GDAL fills a short file with zeros and is strict about headers.
GDAL still interprets the georeferencing.
"""

import gzip
import uuid
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from rasterio.io import MemoryFile

from hsijax.errors import InputError, warn
from hsijax.io.bands.wavelengths import from_band_names, with_wavelengths
from hsijax.io.cubes import gdal
from hsijax.io.cubes.envi_header import Header, read_header
from hsijax.io.cubes.flat import FlatArray
from hsijax.io.text import read_start
from hsijax.scene import Georeference, Scene, Window

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}  # rows 0, cols 1, bands 2
_EXTENSIONS: tuple[str, ...] = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin")
_EXTENSIONS += (".envi", ".cube", ".rfl", ".sli", ".hyspex")
_PLACE_KEYS = ("map info", "projection info", "coordinate system string", "geo points", "rpc info")
_BEST_DEFLATE = 1040  # no gzip file unpacks to more times its size


def header_names(data: Path) -> list[str]:
    plain = data.with_suffix("") if data.suffix.lower() == ".gz" else data
    return list(dict.fromkeys(f"{name}.hdr" for name in (data.name, plain.name, plain.stem)))


def header_of(data: Path) -> Path | None:
    return next(iter(_beside(data, header_names(data))), None)


def read_envi(path: Path, encoding: str | None = None) -> Scene:
    """Open a cube by its header or by its data file."""
    given_header = path.suffix.lower() == ".hdr"
    header = read_header(path if given_header else header_of(path) or path, encoding)
    _require_flat(header)
    size = tuple(map(header.integer, ("lines", "samples", "bands"), (None, None, 1)))
    notes = list(header.notes)
    dtype, axes = _dtype(header, notes), _axes(header, size[2], notes)
    array = _open_data(
        header, data_of(path) if given_header else path, tuple(size[a] for a in axes), dtype, notes
    )

    def read(window: Window) -> np.ndarray:
        slices = (*window.slices, slice(None))
        return array[tuple(slices[a] for a in axes)].transpose(np.argsort(axes))

    def per_band(key: str) -> np.ndarray | None:
        values = header.numbers(key)
        if values is None or len(values) == size[2]:
            return values
        if len(values) == 1 and key != "bbl":
            return np.repeat(values, size[2])
        raise InputError(
            f"In {header.path}, '{key}' has {len(values)} values for {size[2]} bands. Correct or "
            f"remove it."
        )

    scale, offset, good = map(per_band, ("data gain values", "data offset values", "bbl"))
    if scale is None and (factor := header.number("reflectance scale factor")):
        scale = np.full(size[2], 1 / factor)
    lookup = header.numbers("class lookup")
    colours = (
        [] if lookup is None else lookup[: len(lookup) // 3 * 3].astype(int).reshape(-1, 3).tolist()
    )
    scene = Scene(
        str(path),
        size[0],
        size[1],
        size[2],
        read,
        dtype=dtype.name,
        format="ENVI",
        nodata=header.number("data ignore value"),
        bad_bands=() if good is None else tuple(np.flatnonzero(good == 0).tolist()),
        scale=scale,
        offset=offset,
        georeference=_georeference(header),
        class_names=dict(enumerate(header.items("class names"))),
        band_names=tuple(header.items("band names")),
        class_colours={k: (r, g, b) for k, (r, g, b) in enumerate(colours)},
        notes=tuple(notes),
    )
    centres, unit = header.numbers("wavelength"), header.text("wavelength units")
    if centres is not None:
        return with_wavelengths(scene, centres, header.numbers("fwhm"), unit)
    named, named_unit = from_band_names(header.items("band names"))
    return with_wavelengths(scene, named, header.numbers("fwhm"), named_unit or unit)


def with_sidecar(scene: Scene, path: Path, encoding: str | None) -> Scene:
    """ENVI keeps a TIFF's wavelengths, bad bands and nodata in a header beside it."""
    header = read_header(path, encoding)
    if header.text("file type").lower() != "tiff":
        return scene
    good = header.numbers("bbl")
    bad = scene.bad_bands if good is None else tuple(np.flatnonzero(good == 0).tolist())
    nodata = header.number("data ignore value") if scene.nodata is None else scene.nodata
    scene = replace(scene, bad_bands=bad, nodata=nodata)
    return with_wavelengths(
        scene, header.numbers("wavelength"), header.numbers("fwhm"), header.text("wavelength units")
    )


def _require_flat(header: Header) -> None:
    kind = header.text("file type").lower()
    if "library" in kind:
        raise InputError(f"{header.path} describes a spectral library, not an image. Give a cube.")
    known = kind == "envi" or any(word in kind for word in ("standard", "classification", "other"))
    if kind and not known:
        raise InputError(
            f"{header.path} has file type '{header.text('file type')}', which is not flat binary. "
            "Give the data file itself, or export it as ENVI Standard."
        )
    for key in ("major frame offsets", "minor frame offsets"):
        if (offsets := header.numbers(key)) is not None and offsets.any():
            raise InputError(
                f"{header.path} has {key}, which hsijax does not read. Export the cube without "
                f"them."
            )


def _dtype(header: Header, notes: list[str]) -> np.dtype:
    code, order = header.integer("data type"), header.integer("byte order", 0)
    if code not in DATA_TYPES or order > 1:
        raise InputError(
            f"{header.path} has data type {code} and byte order {order}. hsijax reads the real "
            f"types {', '.join(map(str, DATA_TYPES))}, in order 0 or 1. Correct the header."
        )
    if "byte order" not in header.fields and code != 1:
        notes.append("The header gives no byte order; took little-endian.")
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _axes(header: Header, bands: int, notes: list[str]) -> tuple[int, int, int]:
    interleave = header.text("interleave", "bsq").lower()
    if interleave not in _AXES:
        raise InputError(f"{header.path} has interleave '{interleave}'. Write bsq, bil or bip.")
    if "interleave" not in header.fields and bands > 1:
        notes.append("The header gives no interleave; took bsq.")
    return _AXES[interleave]


def _open_data(
    header: Header, data: Path, shape: tuple[int, ...], dtype: np.dtype, notes: list[str]
) -> FlatArray:
    array = FlatArray(data, shape, dtype, header.integer("header offset", 0))
    size, name = data.stat().st_size, str(data)
    declared = header.integer("file compression", 0) == 1 or data.suffix.lower() == ".gz"
    if read_start(data, 3) == b"\x1f\x8b\x08" and (declared or size != array.end):
        array.require(size * _BEST_DEFLATE, f"{data}, even at gzip's best ratio,", header.path.name)
        array = FlatArray.unpacked(_gunzipped(data), shape, dtype, array.offset)
        size, name = array.path.stat().st_size, f"{data}, unpacked,"
        notes.append("gzip cannot be read by window, so the cube was unpacked to a temporary file.")
    array.require(size, name, header.path.name)
    if size - 2 > array.end > array.offset:  # a line end after the data is harmless
        warn(
            f"{data} holds {size:,} bytes, but the header describes only {array.end:,}. Check "
            f"its size and data type."
        )
    return array


def _gunzipped(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) as stream:
            yield from iter(lambda: stream.read(2**22), b"")
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}. Copy it again.") from None


def data_of(header: Path) -> Path:
    names = [header.stem + extension for extension in _EXTENSIONS]
    found = _beside(header, names) or _beside(header, [f"{name}.gz" for name in names])
    # cube.img may have a header of its own, cube.img.hdr, beside cube.hdr for cube.dat.
    found = [data for data in found if (own := header_of(data)) and own.samefile(header)] or found
    if not found:
        raise InputError(
            f"{header} has no data file beside it. Tried {', '.join(names)}, each also with .gz. "
            "Put the data file there, or give its path instead."
        )
    if len(found) > 1:
        raise InputError(
            f"{header} could describe {' or '.join(p.name for p in found)}. Give the data file's "
            f"path instead."
        )
    return found[0]


def _beside(path: Path, names: list[str]) -> list[Path]:
    """The siblings that have one of ``names``, in any case, in that order."""
    siblings = {entry.name.lower(): entry for entry in path.parent.iterdir()}
    found = (
        path.with_name(n) if path.with_name(n).exists() else siblings.get(n.lower()) for n in names
    )
    return [entry for entry in found if entry is not None and entry.is_file()]


def _georeference(header: Header) -> Georeference:
    """Let GDAL read a clean copy of the header's place keys, over a stand-in pixel."""
    lines = [
        f"{k} = {{{' '.join(header.text(k).split())}}}" for k in _PLACE_KEYS if k in header.fields
    ]
    if not lines:
        return Georeference()
    basics = ["ENVI", "samples = 2", "lines = 1", "bands = 1", "data type = 1", "interleave = bsq"]
    folder = uuid.uuid4().hex
    with (
        MemoryFile("\n".join([*basics, *lines, ""]).encode(), dirname=folder, filename="place.hdr"),
        MemoryFile(b"\0\0", dirname=folder, filename="place.img") as data,
        gdal.opened(data.name, name=str(header.path)) as dataset,
    ):
        return gdal.georeference_of(dataset)
