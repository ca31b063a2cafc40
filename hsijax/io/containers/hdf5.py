"""The arrays of an HDF5 file, and so of NetCDF 4 and MATLAB v7.3."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hsijax.errors import needing_packages
from hsijax.io.files.flat import require_plausible
from hsijax.scene.arrays.variables import Attributes, Slices, Variable, as_text

if TYPE_CHECKING:
    import h5py


def hdf5_variables(path: Path, *, matlab: bool = False) -> Iterator[Variable]:
    with needing_packages(f"Reading {path}"):  # which is left out on Python 3.15
        import h5py

    order = -1 if matlab else 1  # MATLAB stores its axes reversed
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        items = {name: file[name] for name in names}
        named = {item.id: name for name, item in items.items()}
        inherited = {"": _attributes(file)}  # by each group, which comes before its members
        for name, item in items.items():
            if name.startswith("#"):
                continue
            attributes, outer = _attributes(item), inherited[name.rpartition("/")[0]]
            inherited[name] = outer | attributes
            if not isinstance(item, h5py.Dataset) or item.shape is None:
                continue
            if attributes.get("MATLAB_class") == b"char" or "MATLAB_empty" in attributes:
                continue
            if "not a netCDF variable" not in as_text(attributes.get("NAME", "")):
                shape, dimensions = item.shape[::order], _dimensions(item, named)[::order]
                read = _reader(path, item, order)
                yield Variable(name, shape, item.dtype, read, attributes, dimensions, outer)


def _reader(path: Path, item: "h5py.Dataset", order: int) -> Callable[[Slices], np.ndarray]:
    """Opens the file for each read, since an open one could not be written by its owner."""
    import h5py

    location, name, claimed, size = path.absolute(), item.name, item.nbytes, path.stat().st_size

    def read(slices: Slices) -> np.ndarray:
        require_plausible(path, f"'{name[1:]}'", claimed, size)
        with h5py.File(location) as file:
            values = np.asarray(file[name][slices[::order]])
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
