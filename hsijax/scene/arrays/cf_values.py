"""What a variable's stored values mean, by the CF conventions."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hsijax.scene.arrays.variables import Slices, Variable

_FILLS = ("_FillValue", "missing_value", "Data_Ignore_Value", "data_ignore_value", "nodata")
_SCALE = r"(?i)scal(es?|ing)(?![a-z])|scalefactor|(?<![a-z])(gains?|slope)(?![a-z])"


def masked(variable: Variable, nodata: float | None = None) -> tuple[Variable, float | None]:
    """The variable with its true sign, and its nodata. Other invalid values are read as NaN.

    ``nodata`` is the user's, and takes the place of the file's fill values and valid range.
    """
    stored = variable.dtype.newbyteorder("=")
    unsigned = stored.kind == "i" and variable.text("_Unsigned").lower() == "true"
    dtype = np.dtype(f"u{stored.itemsize}") if unsigned else stored

    def stated(*keys: str) -> list[float]:
        values = np.concatenate([[], *(a for k in keys if (a := variable.numbers(k)) is not None)])
        wrapped = np.where(unsigned & (values < 0), values + 2.0 ** (8 * stored.itemsize), values)
        with np.errstate(over="ignore"):
            return (wrapped.astype(dtype) if dtype.kind == "f" else wrapped).tolist()

    fills = list(dict.fromkeys(stated(*_FILLS))) if nodata is None else [nodata]
    fills = [fill for fill in fills if not np.isnan(fill)] or fills[:1]
    ends = stated("valid_range")
    if len(ends) != 2:
        ends = [(stated("valid_min") or [-np.inf])[0], (stated("valid_max") or [np.inf])[0]]
    low, high = _in_stored_units(variable, ends) if nodata is None else (-np.inf, np.inf)

    def read(slices: Slices) -> np.ndarray:
        values = np.asarray(variable.read(slices))
        values = values.astype(dtype) if unsigned else values
        invalid = np.isin(values, fills[1:]) if fills[1:] else False
        if np.isfinite([low, high]).any() and not (low <= values.min() and values.max() <= high):
            invalid = invalid | (values < low) | (values > high)
        return np.where(invalid, np.float32(np.nan), values) if np.any(invalid) else values

    return replace(variable, dtype=dtype, read=read), next(iter(fills), None)


def unpacked(variable: Variable, slices: Slices | None = None) -> np.ndarray:
    """The values themselves, in double precision and with NaN where there is none."""
    plain, fill = masked(variable)
    values = np.array(plain.whole() if slices is None else plain.read(slices), float)
    if fill is not None:
        values[values == fill] = np.nan
    if (scale := variable.numbers("scale_factor")) is not None:
        values *= scale[0]
    if (offset := variable.numbers("add_offset")) is not None:
        values += offset[0]
    return values


def unapplied(stated: Iterable[tuple[str, object]]) -> list[str]:
    """A note for each attribute or tag that looks like a scale, and whose meaning is not known."""
    return [
        f"Did not apply '{key}' ({str(value)[:40]}): values are as stored."
        for key, value in stated
        if re.search(_SCALE, key)
        and re.match(r"[\s[{(]*[-+]?\.?\d", str(value))
        and not re.fullmatch(r"[\s[{(]*(1(\.0*)?[,\s]*)+[]})]*", str(value))
    ]


def _in_stored_units(variable: Variable, ends: list[float]) -> list[float]:
    """A valid range in floats beside packed integers is of the unpacked values."""
    scale, offset = variable.numbers("scale_factor"), variable.numbers("add_offset")
    stated = (variable.attributes.get(key, 0) for key in ("valid_range", "valid_min", "valid_max"))
    floats = any(np.asarray(value).dtype.kind == "f" for value in stated)
    if floats and variable.dtype.kind in "iu" and scale is not None and scale[0]:
        stored = (np.array(ends) - (0 if offset is None else offset[0])) / scale[0]
        finite = np.isfinite(stored)
        if (np.abs(stored[finite]) <= 2.0 ** (8 * variable.dtype.itemsize)).all():
            return sorted(stored.round().tolist())
    return ends
