"""Which axis of an array is which."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hsijax.errors import InputError, unknown
from hsijax.scene.arrays import spectral
from hsijax.scene.arrays.axes import spatial_axes
from hsijax.scene.arrays.coordinates import geolocation
from hsijax.scene.arrays.variables import Variable, named
from hsijax.scene.cubes import Scene

Axes = Literal["auto", "bands-last", "bands-first", "bands-middle"]
_BAND_AXIS = {"bands-first": 0, "bands-middle": 1, "bands-last": 2}
_BY_CUSTOM = "as is usual"
_ROW_NAMES = ("nrow", "nrows", "n_rows", "rows", "h", "height", "lines", "nl")
_COL_NAMES = ("ncol", "ncols", "n_cols", "cols", "columns", "w", "width", "samples", "ns")


class Hints(NamedTuple):
    """What the caller knows: ``shape`` from the labels, ``bands`` from a model."""

    variable: str | None = None
    axes: Axes = "auto"
    shape: tuple[int, int] | None = None
    bands: int | None = None
    nodata: float | None = None  # the user's, in place of the file's
    labels: bool = False  # look for class ids rather than for a cube
    layered: bool = False  # the labels may be a band for each class
    encoding: str | None = None
    class_field: str | None = None  # of a raster's attribute table
    part: bool = False  # the file may be one of many that make up a cube
    keep_flagged: bool = False  # read the pixels that the file flags, too

    @property
    def setting(self) -> str:
        """How a message names the argument that gives ``variable``."""
        return "`read_labels(variable=...)`" if self.labels else "`variable`"


def lay_out(
    name: str, variable: Variable, variables: Sequence[Variable], hints: Hints, *, matlab: bool
) -> tuple[Scene, tuple[str, ...]]:
    """Its stored values with the bands last, and any names of its rows, columns and bands."""
    grid, notes = stated_grid(variables, hints), []
    if grid and (is_unfolded(variable, grid) or is_list(variable, grid)):
        variable, order = _refolded(variable, grid, matlab)
        notes = [f"Folded {np.prod(grid):,} pixels into {grid[0]} x {grid[1]}, {order} by {order}."]
    elif len(sides_of(variable)) == 3:
        axis, reason = _band_axis(variable, variables, hints)
        axes = list(range(len(variable.shape)))[-3:]
        axes.append(axes.pop(axis))
        variable = variable.transposed(axes)
        guessed = reason == _BY_CUSTOM or (reason and axis < 2)
        if guessed and not hints.labels and variable.shape[2] > 1:
            place = ("first", "middle", "last")[axis]
            notes = [f"Took the {place} axis for the bands, {reason}. `axes` overrides."]
    elif len(variable.shape) != 2:
        raise InputError(
            f"'{variable.name}' in {name} has shape {variable.shape}, which is not an image. Save "
            "it as rows x columns x bands."
        )
    rows, cols, bands = (*variable.shape, 1)[:3]
    every_band = (slice(None),) * (len(variable.shape) - 2)
    scene = Scene(
        name, rows, cols, bands, lambda w: np.atleast_3d(variable.read(w.slices + every_band))
    )
    return scene.noting(*notes), variable.dimensions


def _band_axis(variable: Variable, variables: Sequence[Variable], hints: Hints) -> tuple[int, str]:
    if hints.axes != "auto":
        if hints.axes not in _BAND_AXIS:
            raise unknown("order of axes", hints.axes, ("auto", *_BAND_AXIS))
        return _BAND_AXIS[hints.axes], ""
    sides, names = sides_of(variable), [name.lower() for name in variable.dimensions[-3:]]
    counts = [len(found.values) for found in spectral.centres(variable, variables)]
    lon, _ = geolocation(variables) or (None, None)
    spatial = spatial_axes(tuple(names))

    def others(k: int) -> tuple[int, ...]:
        return sides[:k] + sides[k + 1 :]

    def is_named(k: int) -> bool:
        by_others = spatial is not None and k not in spatial
        return len(names) == 3 and bool(by_others or spectral.BAND_AXIS.search(names[k]))

    clues: dict[str, Callable[[int], bool]] = {
        "from the names of the dimensions": is_named,
        "to match the longitudes": lambda k: lon is not None and others(k) == lon.shape[-2:],
        "to match the labels": lambda k: others(k) == hints.shape,
        "as the shortest": lambda k: hints.layered and sides[k] == min(sides),
        "to match the wavelengths": lambda k: sides[k] in counts,
        "to match the bands expected": lambda k: sides[k] == hints.bands,
    }
    for reason, fits in clues.items():
        if (axis := next(filter(fits, (2, 0, 1)), None)) is not None:
            return axis, reason
    if sides[1] == sides[2] != sides[0] and not hints.labels and hints.shape is None:
        return 0, "as the other two are equal"
    if sides[0] == 1 and sides[2] > 4 and (hints.labels or names[:1] == ["time"]):
        return 0, ""
    return 2, _BY_CUSTOM


def sides_of(variable: Variable) -> tuple[int, ...]:
    """The shape without leading axes of one step, such as time."""
    shape = variable.shape
    return shape[-3:] if len(shape) > 3 and set(shape[:-3]) == {1} else shape


def stated_grid(variables: Sequence[Variable], hints: Hints) -> tuple[int, int] | None:
    numeric = [variable for variable in variables if variable.numeric]
    rows, cols = named(numeric, _ROW_NAMES, 1), named(numeric, _COL_NAMES, 1)
    sides = [float(variable.whole().item()) for variable in (rows, cols) if variable]
    whole = len(sides) == 2 and all(side.is_integer() and side > 0 for side in sides)
    return (int(sides[0]), int(sides[1])) if whole else hints.shape


def is_unfolded(variable: Variable, grid: tuple[int, int] | None) -> bool:
    shape = variable.shape
    return grid is not None and len(shape) == 2 and min(shape) > 1 and grid[0] * grid[1] in shape


def is_list(variable: Variable, grid: tuple[int, int] | None) -> bool:
    shape = variable.shape
    if grid is None or shape == grid or len(shape) != 2:
        return False
    return variable.size == max(shape) == grid[0] * grid[1]


def _refolded(variable: Variable, grid: tuple[int, int], matlab: bool) -> tuple[Variable, str]:
    """MATLAB unfolds by columns. Other files are folded by rows, unless columns are smoother."""
    rows, cols = grid
    table = variable.whole()
    table = table.T if table.shape[1] == rows * cols else table
    folds = {"column": table.reshape(cols, rows, -1).swapaxes(0, 1)}
    folds["row"] = table.reshape(rows, cols, -1)

    def roughness(order: str) -> float:
        band = np.nan_to_num(folds[order][..., table.shape[1] // 2].astype(float))
        return sum(float(np.abs(np.diff(band, axis=axis)).sum()) for axis in (0, 1))

    order = "column" if matlab or roughness("column") < 0.9 * roughness("row") else "row"
    return Variable.of(variable.name, folds[order]), order
