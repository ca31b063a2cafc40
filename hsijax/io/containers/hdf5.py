"""The arrays of an HDF5 file, and so of NetCDF 4 and MATLAB v7.3."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hsijax.errors import InputError, needing_packages
from hsijax.io.files.flat import FlatArray, damaged, require_plausible
from hsijax.scene.arrays.variables import Attributes, Slices, Variable, as_text

if TYPE_CHECKING:
    import h5py


def hdf5_variables(path: Path, *, matlab: bool = False) -> Iterator[Variable]:
    with needing_packages(f"Reading {path}"):  # which is left out on Python 3.15
        import h5py

    order = -1 if matlab else 1  # MATLAB stores its axes reversed
    with h5py.File(path) as file:

        @cache
        def inherited(group: str) -> Attributes:
            outer = inherited(group.rpartition("/")[0]) if group else {}
            return outer | _attributes(file[group or "/"])

        names: list[str] = []
        file.visit(names.append)
        items = {name: file[name] for name in names}
        named = {item.id: name for name, item in items.items()}
        for name, item in items.items():
            if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
                continue
            attributes = _attributes(item)
            if attributes.get("MATLAB_class") == b"char" or "MATLAB_empty" in attributes:
                continue
            if "not a netCDF variable" not in as_text(attributes.get("NAME", "")):
                yield Variable(
                    name,
                    item.shape[::order],
                    item.dtype,
                    _reader(path, item, order),
                    attributes,
                    _dimensions(item, named)[::order],
                    inherited(name.rpartition("/")[0]),
                    fresh=True,
                )


def _reader(path: Path, item: "h5py.Dataset", order: int) -> Callable[[Slices], np.ndarray]:
    """Opens the file for each read, since an open one could not be written by its owner."""
    import h5py

    location, name, claimed = path.absolute(), item.name, item.nbytes
    storage, size = item.id.get_create_plist(), path.stat().st_size
    filters = [storage.get_filter(k)[0] for k in range(storage.get_nfilters())]
    offset, numbers = item.id.get_offset(), item.shape and item.dtype.kind in "iuf"
    plain = numbers and item.id.get_type() == h5py.h5t.py_create(item.dtype)
    # One block of plain numbers is read faster, and by several threads, without the library.
    if plain and offset is not None and item.id.get_storage_size() == claimed:
        flat = FlatArray(path, item.shape, item.dtype, offset)
        return flat.__getitem__ if order > 0 else lambda slices: flat[slices[::-1]].T

    def read(slices: Slices) -> np.ndarray:
        require_plausible(path, f"'{name[1:]}'", claimed, size)
        try:
            with h5py.File(location) as file:
                values = np.asarray(file[name][slices[::order]])
        except OSError as error:
            if missing := [code for code in filters if not h5py.h5z.filter_avail(code)]:
                raise InputError(
                    f"{path} is compressed with HDF5's filter {missing[0]}, which h5py lacks. "
                    "Set HDF5_PLUGIN_PATH to its plug-in, or save the file with gzip."
                ) from None
            raise damaged(path, "HDF5", error) from None
        return values.T if order < 0 else values

    return read


def _attributes(item: "h5py.Dataset | h5py.Group") -> Attributes:
    found = {}
    for key in item.attrs:
        if not as_text(key).endswith("_LIST"):
            with suppress(OSError, TypeError):  # of a type that NumPy lacks
                found[as_text(key)] = item.attrs[key]
    return found


def _dimensions(item: "h5py.Dataset", named: dict[object, str]) -> tuple[str, ...]:
    """``named`` has each dataset's name under its id: HDF5 would search the file for it."""
    scales = item.attrs.get("DIMENSION_LIST", [()] * item.ndim)
    labels = item.attrs.get("DIMENSION_LABELS", [""] * item.ndim)
    names = [
        named.get(item.file[own[0]].id, "").rpartition("/")[2] if len(own) else as_text(label)
        for own, label in zip(scales, labels, strict=False)
    ]
    return tuple(names) if any(names) and len(names) == item.ndim else ()
