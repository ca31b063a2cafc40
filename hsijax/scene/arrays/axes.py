"""Arrays whose axes have names, with their rows before their columns."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hsijax.scene.arrays.coordinates import X_NAMES, Y_NAMES
from hsijax.scene.arrays.spectral import BAND_AXIS
from hsijax.scene.arrays.variables import Slices, Variable, as_text

_ACROSS = (
    *X_NAMES, "col", "cols", "column", "columns", "sample", "samples", "width", "nx", "xdim",
    "crosstrack", "across_track",
)  # fmt: skip
_DOWN = (
    *Y_NAMES, "row", "rows", "line", "lines", "height", "ny", "ydim", "downtrack", "along_track",
)  # fmt: skip


def spatial_axes(names: tuple[str, ...]) -> tuple[int, int] | None:
    """The places of the rows and of the columns, if the names tell both."""
    down, across = (
        [k for k, n in enumerate(names) if n.lower() in own] for own in (_DOWN, _ACROSS)
    )
    return (down[0], across[0]) if len(down) == len(across) == 1 else None


def upright(variable: Variable) -> Variable:
    """Also without the axes of one step, such as z, that lie among its last three."""
    names, shape = variable.dimensions or _stated_names(variable), variable.shape
    if len(names) != len(shape) or not (spatial := spatial_axes(names)):
        return variable
    order = list(range(len(shape)))
    order[min(spatial)], order[max(spatial)] = spatial
    if set(shape[:-3]) - {1} or min(spatial) < len(shape) - 3:
        spare = [k for k in order if shape[k] == 1 and k not in spatial]
        spare.sort(key=lambda k: bool(BAND_AXIS.search(names[k].lower())))
        order = [k for k in order if k not in spare[: len(shape) - 3]]
    return replace(variable, dimensions=names).transposed(order)


def top_down(variables: list[Variable]) -> list[Variable]:
    """GDAL stores NetCDF's last row first, also where it writes no coordinate that says so."""
    if any(v.leaf in Y_NAMES or "GeoTransform" in v.attributes for v in variables):
        return variables
    by_gdal = (
        "GDAL" in v.inherited and v.dimensions[-2:-1] in (("y",), ("lat",)) for v in variables
    )
    return [_flipped(v) if flip else v for v, flip in zip(variables, by_gdal, strict=True)]


def _flipped(variable: Variable) -> Variable:
    def read(slices: Slices) -> np.ndarray:
        start, stop, _ = slices[-2].indices(rows := variable.shape[-2])
        values = variable.read((*slices[:-2], slice(rows - stop, rows - start), slices[-1]))
        return values[..., ::-1, :]

    return replace(variable, read=read)


def _stated_names(variable: Variable) -> tuple[str, ...]:
    """From ilastik's axis tags, OME's list of axes, or NeXus's."""
    stated = variable.inherited | variable.attributes
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        if "axistags" in variable.attributes:
            tags = stated["axistags"]
            tags = tags if isinstance(tags, dict) else json.loads(variable.text("axistags"))
            return tuple(axis["key"] for axis in tags["axes"])
        if scales := stated.get("ome", stated).get("multiscales"):
            axes = scales[0].get("axes", "tczyx")
            return tuple(axis if isinstance(axis, str) else axis["name"] for axis in axes)
        words = as_text(stated["axes"]).replace(":", " ").replace(",", " ").split()
        return tuple(words if len(words) > 1 else words[0])
    return ()
