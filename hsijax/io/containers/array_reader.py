"""List the arrays of a MATLAB, NumPy, HDF5 or NetCDF file, or of a Zarr store."""

import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from hsijax.errors import refusing
from hsijax.io.containers.hdf5 import hdf5_variables
from hsijax.io.containers.zarr import zarr_variables
from hsijax.io.files.archives import check_zip, unpacking
from hsijax.io.files.flat import FlatArray
from hsijax.scene.arrays.axes import top_down, upright
from hsijax.scene.arrays.variables import Slices, Variable

IN_MEMORY = ("NumPy archive", "MATLAB v5", "NetCDF 3")  # these cannot be read by window
_HDF5 = b"\x89HDF\r\n\x1a\n"


def container_format(start: bytes, suffix: str) -> str | None:
    """Which container these first bytes begin, if any."""
    if start.startswith(b"\x93NUMPY"):
        return "NumPy"
    if start.startswith(b"PK") and suffix == ".npz":
        return "NumPy archive"
    if start[512:520] == _HDF5:
        return "MATLAB v7.3" if start.startswith(b"MATLAB") else "HDF5"
    if start.startswith(_HDF5):
        return "NetCDF" if suffix in (".nc", ".nc4") else "HDF5"
    if start[:4] in (b"CDF\x01", b"CDF\x02"):
        return "NetCDF 3"
    if start.startswith(b"MATLAB") or suffix == ".mat":
        return "MATLAB v5"
    return {".npy": "NumPy", ".npz": "NumPy archive"}.get(suffix)


def variables_of(path: Path, format: str) -> list[Variable]:
    readers: dict[str, Callable[[Path], Iterator[Variable]]] = {
        "NumPy": _npy,
        "NumPy archive": _npz,
        "MATLAB v5": _matlab,
        "MATLAB v7.3": partial(hdf5_variables, matlab=True),
        "NetCDF 3": _netcdf3,
        "Zarr": zarr_variables,
    }
    failure = f"{path} cannot be read as a {format} file"
    remedy = "If it is cut short, copy it again. Or save it as plain numbers, at most with gzip."
    with refusing((Exception,), failure, remedy):  # each library has its own types
        variables = top_down([*map(upright, readers.get(format, hdf5_variables)(path))])
    explained = refusing((OSError, ValueError), failure, remedy)
    return [replace(variable, read=explained(variable.read)) for variable in variables]


def _npy(path: Path) -> Iterator[Variable]:
    mapped = np.lib.format.open_memmap(path, "r")  # which refuses objects, and a short file
    order = -1 if np.isfortran(mapped) else 1
    array = FlatArray(path, mapped.shape[::order], mapped.dtype, mapped.offset)
    read = array.__getitem__ if order > 0 else lambda slices: array[slices[::-1]].T
    yield Variable(path.stem, mapped.shape, mapped.dtype, read)


def _npz(path: Path) -> Iterator[Variable]:
    @cache
    def load(name: str) -> np.ndarray:
        with unpacking(path), np.load(path, allow_pickle=False) as arrays:
            return arrays[name]

    def read(name: str, slices: Slices) -> np.ndarray:
        return load(name)[slices]

    check_zip(path, free=2**32)  # a large map of few labels packs very well
    npy = np.lib.format
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                old = npy.read_magic(stream) == (1, 0)
                header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
                shape, _, dtype = header(stream)
            name = member.filename.removesuffix(".npy")
            if not dtype.hasobject:
                if math.prod(shape) * dtype.itemsize > member.file_size:
                    raise ValueError(f"'{name}' is shorter than its header claims")
                yield Variable(name, shape, dtype, partial(read, name))


def _matlab(path: Path) -> Iterator[Variable]:
    from scipy import io, sparse

    def flatten(name: str, value: "np.ndarray | sparse.spmatrix") -> Iterator[Variable]:
        value = value.toarray() if isinstance(value, sparse.spmatrix | sparse.sparray) else value
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for member in value.dtype.names:
                yield from flatten(f"{name}.{member}", value[member].flat[0])
        elif isinstance(value, np.ndarray):
            yield Variable.of(name, value)

    with path.open("rb") as file:
        for name, value in io.loadmat(file).items():
            if not name.startswith("__"):
                yield from flatten(name, value)


def _netcdf3(path: Path) -> Iterator[Variable]:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        for name, variable in file.variables.items():
            details = {"attributes": dict(variable._attributes), "inherited": file._attributes}
            yield Variable.of(name, variable.data, dimensions=variable.dimensions, **details)
