"""List the arrays of a MATLAB, NumPy, HDF5 or NetCDF file, or of a Zarr store."""

import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from hsijax.errors import InputError
from hsijax.io.containers.hdf5 import hdf5_variables
from hsijax.io.containers.zarr import zarr_variables
from hsijax.io.files.archives import check_zip
from hsijax.io.files.flat import FlatArray, damaged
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
    try:
        return top_down([*map(upright, readers.get(format, hdf5_variables)(path))])
    except InputError:
        raise
    except Exception as error:  # each library has its own types for a damaged file
        raise damaged(path, format, error) from None


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    return (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(stream)


def _npy(path: Path) -> Iterator[Variable]:
    with path.open("rb") as file:
        shape, fortran, dtype = _npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled objects, which hsijax never loads. Save a numeric array."
        )
    array = FlatArray(path, shape[::-1] if fortran else shape, dtype, offset)
    array.require(path.stat().st_size, path, "its header")
    yield Variable(
        path.stem, shape, dtype, (lambda s: array[s[::-1]].T) if fortran else array.__getitem__
    )


def _npz(path: Path) -> Iterator[Variable]:
    @cache
    def load(name: str) -> np.ndarray:
        try:
            with np.load(path, allow_pickle=False) as arrays:
                return arrays[name]
        except Exception as error:
            raise damaged(path, "NumPy archive", error) from None

    def reader(name: str) -> Callable[[Slices], np.ndarray]:
        return lambda slices: load(name)[slices]

    check_zip(path, free=2**32)  # a large map of few labels packs very well
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                shape, _, dtype = _npy_header(stream)
            name = member.filename.removesuffix(".npy")
            if not dtype.hasobject:
                FlatArray(path, shape, dtype).require(
                    member.file_size, f"'{name}' in {path}", "its header"
                )
                yield Variable(name, shape, dtype, reader(name))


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
