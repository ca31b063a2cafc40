"""List the numeric arrays of a MATLAB, NumPy, HDF5 or NetCDF file. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from hsijax.errors import InputError
from hsijax.io.cubes.flat import FlatArray, is_implausible

Slices = tuple[slice, ...]
_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Slices], np.ndarray]
    attributes: dict[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()

    @property
    def leaf(self) -> str:
        """The name in lower case, without its groups or structs."""
        return self.name.replace("/", ".").rpartition(".")[2].lower()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))


class Container(NamedTuple):
    format: str
    variables: list[Variable]
    windowed: bool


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


def open_container(path: Path, format: str) -> Container:
    readers = {"NumPy": _npy, "NumPy archive": _npz, "MATLAB v5": _matlab, "NetCDF 3": _netcdf3}
    try:
        found = list(
            readers[format](path) if format in readers else _hdf5(path, "MATLAB" in format)
        )
    except InputError:
        raise
    except Exception as error:  # each library has its own types for a damaged file
        raise _damaged(path, format, error) from None
    numeric = [variable for variable in found if variable.dtype.kind in "biuf" and variable.size]
    return Container(format, numeric, windowed=format == "NumPy" or format not in readers)


def _damaged(path: Path, format: str, error: Exception) -> InputError:
    return InputError(
        f"{path} cannot be read as a {format} file: "
        f"{str(error).rstrip('.') or type(error).__name__}. "
        "It is damaged, cut short or of another format. Copy or save it again."
    )


def _in_memory(name: str, array: np.ndarray, **details: Any) -> Variable:
    return Variable(name, array.shape, array.dtype, array.__getitem__, **details)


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
            raise _damaged(path, "NumPy archive", error) from None

    def reader(name: str) -> Callable[[Slices], np.ndarray]:
        return lambda slices: load(name)[slices]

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

    def flatten(name: str, value: Any) -> Iterator[Variable]:
        value = value.toarray() if sparse.issparse(value) else value
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for member in value.dtype.names:
                yield from flatten(f"{name}.{member}", value[member].flat[0])
        elif isinstance(value, np.ndarray):
            yield _in_memory(name, value)

    with path.open("rb") as file:
        for name, value in io.loadmat(file).items():
            if not name.startswith("__"):
                yield from flatten(name, value)


def _netcdf3(path: Path) -> Iterator[Variable]:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        for name, variable in file.variables.items():
            attributes = dict(variable._attributes)
            yield _in_memory(
                name, variable.data, attributes=attributes, dimensions=variable.dimensions
            )


def _hdf5(path: Path, matlab: bool) -> Iterator[Variable]:
    import h5py

    location, order = path.absolute(), -1 if matlab else 1  # MATLAB stores its axes reversed

    def reader(name: str, claimed: int) -> Callable[[Slices], np.ndarray]:
        def read(slices: Slices) -> np.ndarray:
            if is_implausible(claimed, actual := location.stat().st_size):
                raise InputError(
                    f"{path} holds {actual:,} bytes, but '{name}' claims {claimed:,}. The file "
                    "is empty or cut short. Export it again."
                )
            try:
                with h5py.File(location) as file:
                    values = np.asarray(file[name][slices[::order]])
            except OSError as error:
                raise _damaged(path, "HDF5", error) from None
            return values.T if matlab else values

        return read

    with h5py.File(location) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            item = file[name]
            if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
                continue
            attributes = {key: item.attrs[key] for key in item.attrs if not key.endswith("_LIST")}
            if attributes.get("MATLAB_class") == b"char" or "MATLAB_empty" in attributes:
                continue
            axes = tuple(
                axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in item.dims
            )
            # A scalar of text may still carry a grid mapping in its attributes.
            dtype = item.dtype if item.shape or item.dtype.kind in "biuf" else np.dtype(bool)
            yield Variable(
                name, item.shape[::order], dtype, reader(name, item.nbytes), attributes, axes
            )
