"""Which array of a container is the image, and which of its axes is which."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from hsijax.errors import InputError, unknown
from hsijax.io.cubes.containers import Variable
from hsijax.scene import Window

Axes = Literal["auto", "bands-last", "bands-first", "bands-middle"]
_BAND_AXIS = {"bands-first": 0, "bands-middle": 1, "bands-last": 2}
_BY_CUSTOM = "as is usual"
_ROW_NAMES = ("nrow", "nrows", "n_rows", "rows", "h", "height", "lines", "nl")
_COL_NAMES = ("ncol", "ncols", "n_cols", "cols", "columns", "w", "width", "samples", "ns")
_BAND_DIMENSIONS = ("band", "wave", "wl", "spectral", "channel")


class Hints(NamedTuple):
    """What the caller knows: ``shape`` from the labels, ``bands`` from a model."""

    variable: str | None = None
    axes: Axes = "auto"
    shape: tuple[int, int] | None = None
    bands: int | None = None
    nodata: float | None = None  # the user's, in place of the file's
    labels: bool = False  # look for class ids rather than for a cube
    layered: bool = False  # the labels may be a band for each class


class Layout(NamedTuple):
    shape: tuple[int, int, int]
    read: Callable[[Window], np.ndarray]
    notes: tuple[str, ...] = ()


def pick(name: str, variables: list[Variable], hints: Hints) -> Variable:
    if hints.variable is not None:
        for variable in variables:
            if variable.name.strip("/") == hints.variable.strip("/"):
                return variable
        raise unknown(f"variable of {name}:", hints.variable, (v.name for v in variables))
    grid = _grid(variables, hints)
    cubes = [v for v in variables if len(_sides(v)) == 3 or _is_unfolded(v, grid)]
    planes = [v for v in variables if len(v.shape) == 2 and v.size > 1 and v not in cubes]
    if hints.labels:
        solid = (v for v in variables if len(v.shape) == 3)
        images = [v for v in solid if v.shape[2] in (1, 3, 4) or v.shape[0] == 1]
        planes = [v for v in variables if len(v.shape) == 2 and v.size > 1]
        fitting = [v for v in planes if v.shape == hints.shape or _is_list(v, grid)]
        found = fitting or [v for v in planes if min(v.shape) > 1] or images or planes or cubes
        if hints.layered and not fitting:
            found = cubes or found
    else:
        # A picture, a mask or a table of angles beside the cube does not make it ambiguous.
        spectral = [v for v in cubes if len(v.shape) == 2 or min(_sides(v)[::2]) > 4]
        found = spectral or cubes or [v for v in planes if min(v.shape) > 1] or planes
    if len(found) == 1:
        return found[0]
    what, option = ("labels", "--labels-variable") if hints.labels else ("a cube", "--variable")
    listed = ", ".join(
        f"{v.name} ({' x '.join(map(str, v.shape))})" for v in (found or variables)[:20]
    )
    if found:
        raise InputError(
            f"{name} holds several arrays that could be {what}: {listed}. Name one with {option}."
        )
    raise InputError(
        f"{name} holds no array that could be {what}. It has {listed or 'no numbers'}. Check that "
        f"it is the right file."
    )


def lay_out(
    name: str, variable: Variable, variables: list[Variable], hints: Hints, *, matlab: bool
) -> Layout:
    shape, grid = variable.shape, _grid(variables, hints)
    if grid and (_is_unfolded(variable, grid) or _is_list(variable, grid)):
        return _refolded(variable, grid, matlab)
    if len(shape) == 2:
        return Layout((*shape, 1), lambda window: variable.read(window.slices)[..., None])
    sides = _sides(variable)
    if len(sides) != 3:
        raise InputError(
            f"'{variable.name}' in {name} has shape {shape}, which is not an image. Save it as "
            f"rows x columns x bands."
        )
    axis, reason = _band_axis(variable, variables, hints)
    leading = (slice(0, 1),) * (len(shape) - 3)

    def read(window: Window) -> np.ndarray:
        slices = list(window.slices)
        slices.insert(axis, slice(None))
        values = variable.read((*leading, *slices))
        return np.moveaxis(values.reshape(values.shape[-3:]), axis, 2)

    rows, cols = (side for k, side in enumerate(sides) if k != axis)
    place = ("first", "middle", "last")[axis]
    note = f"Took the {place} axis for the bands, {reason}. --axes overrides."
    guessed = reason == _BY_CUSTOM or (bool(reason) and axis < 2)
    return Layout((rows, cols, sides[axis]), read, (note,) * (guessed and not hints.labels))


def named(
    variables: list[Variable], names: tuple[str, ...], size: int | None = None
) -> Variable | None:
    """The first variable with one of these names and, if given, this size."""
    return next(
        (v for n in names for v in variables if v.leaf == n and size in (None, v.size)), None
    )


_SHORT_NAMES = ("wl", "wvl", "wave", "waves", "lambda")
WAVELENGTH_NAMES = ("wavelengths", "wavelength", *_SHORT_NAMES, "band_centers", "centers")


def _band_axis(variable: Variable, variables: list[Variable], hints: Hints) -> tuple[int, str]:
    if hints.axes != "auto":
        if hints.axes not in _BAND_AXIS:
            raise unknown("order of axes", hints.axes, ("auto", *_BAND_AXIS))
        return _BAND_AXIS[hints.axes], ""
    sides, dimensions = _sides(variable), variable.dimensions[-3:]
    wavelengths = named(variables, WAVELENGTH_NAMES)
    clues: dict[str, Callable[[int], bool]] = {
        "from the names of the dimensions": lambda k: (
            len(dimensions) == 3 and dimensions[k].lower().startswith(_BAND_DIMENSIONS)
        ),
        "to match the labels": lambda k: sides[:k] + sides[k + 1 :] == hints.shape,
        "as the shortest": lambda k: hints.layered and sides[k] == min(sides),
        "to match the wavelengths": lambda k: (
            wavelengths is not None and sides[k] == wavelengths.size
        ),
        "to match the bands expected": lambda k: sides[k] == hints.bands,
    }
    for reason, fits in clues.items():
        if (axis := next(filter(fits, (2, 0, 1)), None)) is not None:
            return axis, reason
    if sides[1] == sides[2] != sides[0] and not hints.labels and hints.shape is None:
        return 0, "as the other two are equal"
    if hints.labels and sides[0] == 1 and sides[2] > 4:
        return 0, ""
    return 2, _BY_CUSTOM


def _sides(variable: Variable) -> tuple[int, ...]:
    """The shape without leading axes of one step, such as time."""
    shape = variable.shape
    return shape[-3:] if len(shape) > 3 and set(shape[:-3]) == {1} else shape


def _grid(variables: list[Variable], hints: Hints) -> tuple[int, int] | None:
    rows, cols = named(variables, _ROW_NAMES, 1), named(variables, _COL_NAMES, 1)
    sides = [float(variable.whole().item()) for variable in (rows, cols) if variable]
    whole = len(sides) == 2 and all(side.is_integer() and side > 0 for side in sides)
    return (int(sides[0]), int(sides[1])) if whole else hints.shape


def _is_unfolded(variable: Variable, grid: tuple[int, int] | None) -> bool:
    shape = variable.shape
    return grid is not None and len(shape) == 2 and min(shape) > 1 and grid[0] * grid[1] in shape


def _is_list(variable: Variable, grid: tuple[int, int] | None) -> bool:
    shape = variable.shape
    if grid is None or shape == grid or len(shape) != 2:
        return False
    return variable.size == max(shape) == grid[0] * grid[1]


def _refolded(variable: Variable, grid: tuple[int, int], matlab: bool) -> Layout:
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
    note = f"Folded {rows * cols:,} pixels into {rows} x {cols}, {order} by {order}."
    return Layout(folds[order].shape, lambda window: folds[order][window.slices], (note,))
