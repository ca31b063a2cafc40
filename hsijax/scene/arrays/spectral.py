"""Find the wavelengths of a cube among the variables and attributes around it."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hsijax.scene.arrays.cf_values import unpacked
from hsijax.scene.arrays.variables import Variable, as_numbers, as_text
from hsijax.scene.cubes import MAX_BANDS

BAND_AXIS = re.compile(r"band|wave|^wl|^wvl|lambda|spectral|channel")
_CENTRES = re.compile(r"wavel|waven|^(wls?|wvl|waves?|lambda|cwl?)(?![a-z])|(^|band.?)cent(er|re)")
_NOT_CENTRES = re.compile(r"fwhm|width|good|unit|flag|bound|bnds")
_LIGHT = re.compile(r"(?i)nm|nanomet.*|[uµμ]m|micro(n|met).*")
WIDTHS = re.compile(r"fwhm|bandwidth|band_width|^widths$")
GOOD_BANDS = re.compile(r"^(bbl|good_wavelengths|good_bands)$")


class Listed(NamedTuple):
    values: np.ndarray
    unit: str


def centres(cube: Variable, variables: Sequence[Variable], axis: str = "") -> list[Listed]:
    """Every list that could be the wavelengths, the likeliest first. ``axis`` names the bands'."""
    axes = [name.lower() for name in cube.dimensions]
    band_axes = [*filter(BAND_AXIS.search, axes), axis.lower()]
    stated = [*_lists(cube, variables, lambda n: _CENTRES.search(n) and not _NOT_CENTRES.search(n))]
    # A coordinate of another name counts only if it looks like light, and not like band numbers.
    for found in _lists(cube, variables, lambda name: name and name in band_axes):
        counted = np.median(found.values) < 300 or (np.diff(found.values) == 1).all()
        if not (counted and (found.values % 1 == 0).all()):
            stated.append(found)
    for v in (v for v in variables if v.leaf in axes and _LIGHT.fullmatch(v.text("units"))):
        if v.numeric and v.shape == (v.size,) and v.size in cube.shape and v.size <= MAX_BANDS:
            stated.append(Listed(unpacked(v), v.text("units")))
    return [found for found in stated if (found.values > 0).any()]


def per_band(
    cube: Variable, variables: Sequence[Variable], names: re.Pattern[str], bands: int
) -> np.ndarray | None:
    """The first list with such a name that has a value for each band."""
    lists = _lists(cube, variables, names.search)
    return next((found.values for found in lists if len(found.values) == bands), None)


def _lists(
    cube: Variable, variables: Sequence[Variable], wanted: Callable[[str], object]
) -> Iterator[Listed]:
    """From variables, nearest in the tree of groups first, and then from attributes."""
    group = cube.name.rpartition("/")[0]
    for v in sorted(variables, key=lambda v: v.name.rpartition("/")[0] != group):
        if v.numeric and wanted(v.leaf) and v.size == max(v.shape, default=1) <= MAX_BANDS:
            yield Listed(unpacked(v).ravel(), v.text("units"))
    for attributes in (cube.attributes, cube.inherited):
        units = (v for key, v in attributes.items() if re.search(r"(?i)wave.*unit", key))
        unit = as_text(next(units, ""))
        for key, value in attributes.items():
            if wanted(key.lower()):
                bare = re.sub(r"(?<=\d) ?(nm|[uµμ]m)\b", "", as_text(value))
                if (values := as_numbers(bare)) is not None:
                    yield Listed(values, unit)
