"""The arrays of a Zarr store, of version 2 or 3. TensorStore reads the chunks."""

import base64
import math
import operator
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hsijax.errors import InputError
from hsijax.io.files.archives import MAX_FOLDERS
from hsijax.io.files.flat import require_plausible
from hsijax.io.files.markup import parse_json
from hsijax.io.files.siblings import is_store, visible
from hsijax.paths import plain_path
from hsijax.scene.arrays.variables import Attributes, Slices, Variable
from hsijax.storage.text import read_text

if TYPE_CHECKING:
    from tensorstore import TensorStore

_DIMENSIONS = "_ARRAY_DIMENSIONS"
MAX_CHUNK_BYTES = 2**31
_AT_ONCE = 8 * 2**20  # bytes
_NUMBERS = re.compile(r"[<>|][biuf]\d|bool|(u?int|float)\d+")


def zarr_variables(store: Path) -> Iterator[Variable]:
    """An array's own folder is read with the coordinates beside it."""
    if not _is_array(store):
        yield from _group(store, store, {})
        return
    inside = is_store(parent := store.absolute().parent)
    yield _array(store, store.absolute().stem, _metadata(parent)[1] if inside else {})
    if inside:
        yield from (v for v in _group(parent, parent, {}) if len(v.shape) < 2)


def _group(folder: Path, store: Path, inherited: Attributes) -> Iterator[Variable]:
    inherited = inherited | (own := _metadata(folder)[1])
    pyramid = own.get("ome", own).get("multiscales")  # OME's, whose first level is the image
    levels = pyramid[0].get("datasets", ()) if isinstance(pyramid, list) and pyramid else ()
    coarser = {level.get("path") for level in levels[1:]}
    for entry in (entry for entry in visible(folder) if entry.name not in coarser):
        name = entry.relative_to(store)
        if entry.is_dir() and _is_array(entry):
            yield _array(entry, name.as_posix(), inherited)
        elif entry.is_dir() and is_store(entry) and len(name.parts) < MAX_FOLDERS:
            yield from _group(entry, store, inherited)


def _is_array(folder: Path) -> bool:
    return "shape" in _metadata(folder)[0]


def _metadata(folder: Path) -> tuple[Attributes, Attributes]:
    """Its layout, and its attributes."""

    def read(name: str) -> Attributes:
        file = folder / name
        return parse_json(file, read_text(file).text) if file.is_file() else {}

    layout = read("zarr.json") or read(".zarray")
    return layout, layout.get("attributes") or read(".zattrs")


def _array(folder: Path, name: str, inherited: Attributes) -> Variable:
    layout, attributes = _metadata(folder)
    shape, old = tuple(map(operator.index, layout["shape"])), layout["zarr_format"] == 2
    dimensions = attributes.get(_DIMENSIONS) or layout.get("dimension_names") or ()
    kind = str(layout["dtype" if old else "data_type"])
    dtype = np.dtype(kind if _NUMBERS.fullmatch(kind) else "V1")  # TensorStore reads no text
    # xarray keeps its fill value in the layout of version 2, and as Base64 in version 3.
    if old and _DIMENSIONS in attributes and layout.get("fill_value") is not None:
        attributes = {"_FillValue": layout["fill_value"]} | attributes
    elif dtype.kind == "f" and str(attributes.get("_FillValue")).endswith("="):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(attributes["_FillValue"]), "<f8")
    claimed, location = math.prod(shape) * dtype.itemsize, folder.absolute()

    @cache
    def opened() -> "TensorStore":
        import tensorstore

        if claimed > 2**32:
            size = sum(file.stat().st_size for file in location.rglob("*"))
            require_plausible(folder, "its array", claimed, size)
        place = {"driver": "file", "path": f"{plain_path(location)}/"}
        array = tensorstore.open({"driver": "zarr" if old else "zarr3", "kvstore": place}).result()
        if math.prod(_chunk(array)) * dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(
                f"{folder} has chunks of over {MAX_CHUNK_BYTES >> 30} GB, which is the limit. Save "
                "it with smaller ones."
            )
        return array

    def read(slices: Slices) -> np.ndarray:
        inside = tuple(slice(*s.indices(side)) for s, side in zip(slices, shape, strict=True))
        return _read(opened(), inside) if shape else np.asarray(opened().read().result())

    names = tuple(dimension or "" for dimension in dimensions)
    return Variable(name, shape, dtype, read, attributes, names, inherited)


def _read(array: "TensorStore", slices: Slices) -> np.ndarray:
    """A few layers of chunks at a time, as TensorStore's threads keep the memory that they free."""
    values = np.empty(array[slices].shape, array.dtype.numpy_dtype)
    layer, first, end = _chunk(array)[0], slices[0].start, slices[0].stop
    step = layer * max(_AT_ONCE // max(layer * values[:1].nbytes, 1), 1)
    for start in range(first - first % layer, end, step):
        own = slice(max(start, first), min(start + step, end))
        values[own.start - first : own.stop - first] = array[own, *slices[1:]].read().result()
    return values


def _chunk(array: "TensorStore") -> list[int]:
    return [side or 1 for side in array.chunk_layout.read_chunk.shape or ()]
