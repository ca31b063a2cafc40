"""xarray's objects, read by their dimension names and attributes. xarray is never imported."""

from typing import TYPE_CHECKING

import numpy as np

from hsijax.errors import needing_packages
from hsijax.scene.arrays.axes import upright
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.arrays.scenes import from_variables
from hsijax.scene.arrays.variables import Attributes, Variable
from hsijax.scene.cubes import Scene, Xarray, wrapped

if TYPE_CHECKING:
    import xarray


@wrapped.register(Xarray)
def _wrapped(data: "xarray.DataArray | xarray.Dataset", name: str, nodata: float | None) -> Scene:
    with needing_packages(f"Placing {name} by its coordinates", instead="give its values"):
        return from_xarray(name, data, Hints(nodata=nodata))


def from_xarray(name: str, data: "xarray.DataArray | xarray.Dataset", hints: Hints) -> Scene:
    """A ``DataArray`` or a ``Dataset``. A lazy one stays lazy, and is read by window."""
    if hasattr(data, "data_vars"):
        arrays, inherited = dict(data.variables), dict(data.attrs)
    else:
        own = "values" if data.name is None or data.name in data.coords else str(data.name)
        arrays, inherited = {own: data.variable, **data.coords.variables}, {}
        hints = hints._replace(variable=own)
        if "band" in data.dims and "band" in data.coords and data["band"].dtype.kind in "iu":
            arrays[own] = _by_band_number(data.variable, np.asarray(data["band"]))
    if hints.axes == "auto" and all(str(d).startswith("dim_") for d in data.dims):
        hints = hints._replace(axes="bands-last")  # as for any array without names
    variables = [_variable(str(key), array, inherited) for key, array in arrays.items()]
    return from_variables(name, "xarray", variables, hints)


def _by_band_number(array: "xarray.Variable", numbers: np.ndarray) -> "xarray.Variable":
    """rioxarray's attributes list the file's bands, even after some were picked or moved."""
    array, stated = array.copy(deep=False), dict(array.attrs)
    for key in {"long_name", "scales", "offsets"} & stated.keys():
        if np.ndim(stated[key]) == 1 and 0 < numbers.min() <= numbers.max() <= len(stated[key]):
            stated[key] = [stated[key][k - 1] for k in numbers]
    for key, meaning in {"scales": "scale_factor", "offsets": "add_offset"}.items():
        if np.shape(stated.get(key, ())) == numbers.shape:
            stated[meaning] = stated.pop(key)
    if np.shape(stated.get("long_name", ())) != numbers.shape and np.median(numbers) < 300:
        stated["long_name"] = [f"Band {k}" for k in numbers]
    array.attrs = stated
    return array


def _variable(name: str, array: "xarray.Variable", inherited: Attributes) -> Variable:
    stated = {
        key: array.encoding[key] for key in {"grid_mapping", "coordinates"} & array.encoding.keys()
    }
    attributes = stated | {str(key): value for key, value in array.attrs.items()}
    if "scale_factor" in array.encoding or "add_offset" in array.encoding:
        attributes = _in_unpacked_units(attributes, array.encoding)

    def read(slices: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(array[slices].values)

    dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
    dimensions = tuple(map(str, array.dims))
    return upright(Variable(name, array.shape, dtype, read, attributes, dimensions, inherited))


def _in_unpacked_units(attributes: Attributes, encoding: Attributes) -> Attributes:
    """xarray unpacks the values, but leaves their valid range as it was stored."""
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    for key, slack in {"valid_min": [-0.5], "valid_max": [0.5], "valid_range": [-0.5, 0.5]}.items():
        if np.asarray(attributes.get(key, 0.0)).dtype.kind in "iu":
            attributes[key] = np.add(attributes[key], slack) * scale + offset
    return attributes
