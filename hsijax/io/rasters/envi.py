"""ENVI cubes and classification files.

The data is read here, because GDAL fills a short file with zeros and is strict about headers.
"""

import gzip
import math
import re
import weakref
from contextlib import suppress
from pathlib import Path

import numpy as np

from hsijax.errors import InputError
from hsijax.io.files.archives import unpacking
from hsijax.io.files.flat import FlatArray
from hsijax.io.files.siblings import beside, header_of
from hsijax.io.rasters.envi_header import Header
from hsijax.paths import TemporaryFolder
from hsijax.scene import Scene, Window
from hsijax.storage.text import read_start

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}  # rows 0, cols 1, bands 2
_EXTENSIONS: tuple[str, ...] = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin")
_EXTENSIONS += (".envi", ".cube", ".rfl", ".sli", ".hyspex", ".cue")
_OTHER_FORMATS = (".tif", ".tiff", ".pix", ".jp2", ".ntf")  # which ENVI gives a header too
_MOST_PADDING = 2**16


def read_envi(header: Header, data: Path, name: str) -> Scene:
    """The stored values. ``envi_keys.described`` adds what else the header says."""
    _require_flat(header)
    rows, cols, bands = size = header.size
    notes = list(header.notes)
    suffix = data.suffix[1:].lower()
    interleave = header.text("interleave", suffix if suffix in _AXES else "bsq").lower()
    if interleave not in _AXES:
        raise InputError(f"{header.path} has interleave '{interleave}'. Write bsq, bil or bip.")
    dtype, axes = _dtype(header, notes), _AXES[interleave]
    array = _open_data(header, data, tuple(size[a] for a in axes), dtype, notes)
    if "interleave" not in header.fields and bands > 1:
        if interleave == "bsq" and min(rows, cols) > 1 and _is_interleaved(array):
            raise InputError(
                f"{header.path} has no 'interleave', and the data does not look like bsq. Add the "
                "line 'interleave = bil', or bip or bsq, as the file was written."
            )
        notes.append(f"Its header gives no interleave, so it was read as {interleave}.")

    def read(window: Window) -> np.ndarray:
        slices = (*window.slices, slice(None))
        return array[tuple(slices[a] for a in axes)].transpose(np.argsort(axes))

    return Scene(name, rows, cols, bands, read, dtype.name, "ENVI", notes=tuple(notes))


def describes_exactly(header: Header, data: Path) -> bool:
    """Whether the file is flat binary of just the size that the header gives."""
    with suppress(InputError):
        _require_flat(header)
        size = math.prod(header.size) * _dtype(header, []).itemsize
        return data.stat().st_size == header.integer("header offset", 0) + size
    return False


def _require_flat(header: Header) -> None:
    kind = header.text("file type").lower()
    frames = (header.numbers(f"{size} frame offsets") for size in ("major", "minor"))
    if "library" in kind:
        raise InputError(
            f"{header.path} describes a spectral library, and no image. To train on it, give it to "
            "`hsijax classify` as its `labels`, or read it with hsijax.read_library."
        )
    if not re.search(r"^(envi)?$|standard|classification|other", kind):
        cause = f"a file of the type '{header.text('file type')}', which is not flat binary"
    elif any(offsets is not None and offsets.any() for offsets in frames):
        cause = "a cube with frame offsets"
    else:
        return
    raise InputError(f"{header.path} describes {cause}. Give a plain cube, as ENVI or GeoTIFF.")


def _dtype(header: Header, notes: list[str]) -> np.dtype:
    code, order = header.integer("data type"), header.integer("byte order", 0)
    if code not in DATA_TYPES or order > 1:
        raise InputError(
            f"{header.path} has data type {code} and byte order {order}. hsijax reads the real "
            f"types {', '.join(map(str, DATA_TYPES))}, in order 0 or 1. Correct the header."
        )
    if "byte order" not in header.fields and code != 1:
        notes.append("Its header gives no byte order, so it was read as little-endian.")
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _is_interleaved(array: FlatArray) -> bool:
    """In BIL and BIP, values ``cols * bands`` apart are neighbours, and so more alike than most."""
    bands, rows, cols = array.shape
    values = np.memmap(array.path, array.dtype, "r", array.offset, rows * cols * bands)

    def difference(apart: int) -> float:
        places = np.linspace(0, len(values) - apart - 1, 4096).astype(int)
        pairs = np.nan_to_num(values[[places, places + apart]].astype(float))
        return np.abs(np.diff(np.arcsinh(pairs), axis=0)).mean()  # so that fill weighs little

    # In BSQ, these two are half as many rows down, and the same pixel in the next band.
    others = difference(cols * (bands // 2)), difference(rows * cols)
    return 1.15 * difference(cols * bands) < min(others)


def _open_data(
    header: Header, data: Path, shape: tuple[int, ...], dtype: np.dtype, notes: list[str]
) -> FlatArray:
    array = FlatArray(data, shape, dtype, header.integer("header offset", 0))
    size, name = data.stat().st_size, str(data)
    declared = header.integer("file compression", 0) == 1 or data.suffix.lower() == ".gz"
    if read_start(data, 3) == b"\x1f\x8b\x08" and (declared or size != array.end):
        array = _gunzipped(array)
        size, name = array.path.stat().st_size, f"{data}, unpacked,"
        notes.append("gzip cannot be read by window, so the cube was unpacked to a temporary file.")
    if size < array.end or (all(shape) and not _is_padding(array, size - array.end)):
        raise InputError(
            f"{name} holds {size:,} bytes, but {header.path.name} describes {array.end:,}, so its "
            "values would be misread. If it is cut short, copy it again. Otherwise correct the "
            "header's samples, lines, bands, data type or header offset."
        )
    return array


def _is_padding(array: FlatArray, extra: int) -> bool:
    """Whether the bytes after the data are few, or zeros or text, and no more of the cube."""
    if extra <= 2:  # a line end
        return True
    slices = [(array.end - array.offset) // side for side in array.shape]  # a band, row or column
    if extra > _MOST_PADDING or any(extra % size == 0 for size in slices):
        return False
    tail = np.fromfile(array.path, "u1", offset=array.end).tobytes()
    return extra <= 64 or len(set(tail)) == 1 or bool(re.fullmatch(rb"[ -~\s]+\0*", tail))


def _gunzipped(packed: FlatArray) -> FlatArray:
    """In a temporary file, which lives as long as the array."""
    folder = TemporaryFolder()
    array = FlatArray(folder.path / "cube", packed.shape, packed.dtype, packed.offset)
    weakref.finalize(array, lambda: folder.remove())  # which also holds the folder until then
    with unpacking(packed.path), gzip.open(packed.path) as stream, array.path.open("wb") as file:
        while file.tell() < array.end and (chunk := stream.read(2**22)):
            file.write(chunk)
    return array


def data_of(header: Path) -> Path:
    names = [header.stem + extension for extension in _EXTENSIONS]
    found = beside(header, names) or beside(header, [f"{name}.gz" for name in names])
    found = found or beside(header, [header.stem + suffix for suffix in _OTHER_FORMATS])
    # cube.img may have a header of its own, cube.img.hdr, beside cube.hdr for cube.dat.
    found = [data for data in found if (own := header_of(data)) and own.samefile(header)] or found
    if len(found) != 1:
        raise InputError(
            f"{header} has {len(found) or 'no'} data files beside it. Tried {', '.join(names)}, "
            "each also with .gz. Keep just one there, or give its path instead."
        )
    return found[0]
