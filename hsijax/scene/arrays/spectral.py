"""Find the wavelengths of a cube among the variables and attributes around it."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hsijax.scene.arrays.cf_values import unpacked
from hsijax.scene.arrays.variables import Variable, as_numbers, as_text
from hsijax.scene.cubes import MAX_BANDS

BAND_AXIS = re.compile(r"band|wave|^wl|^wvl|lambda|spectral|channel")
_CENTRES = re.compile(r"wavel|waven|^(wls?|wvl|waves?|lambda|cwl?)(?![a-z])|(^|band.?)cent(er|re)")
_WIDTHS = re.compile(r"fwhm|bandwidth|band_width|^widths$")
_LIGHT = re.compile(r"(?i)nm|nanomet.*|[uµμ]m|micro(n|met).*")
_GOOD = re.compile(r"^(bbl|good_wavelengths|good_bands)$")


class Listed(NamedTuple):
    name: str
    values: np.ndarray
    unit: str


def centres(cube: Variable, variables: Sequence[Variable], axis: str = "") -> list[Listed]:
    """Every list that could be the wavelengths, the likeliest first. ``axis`` names the bands'."""
    axes = [name for name in map(str.lower, cube.dimensions) if BAND_AXIS.search(name)]
    axes += [axis.lower()] * bool(axis)
    own = re.compile("|".join([*(f"^{re.escape(name)}$" for name in axes), "$^"]))
    stated = [
        found
        for found in _lists(cube, variables, _CENTRES)
        if not re.search(r"fwhm|width|good|unit|flag|bound|bnds", found.name)
    ]
    # A coordinate of another name counts only if it looks like light, and not like band numbers.
    for found in _lists(cube, variables, own):
        steps = np.diff(found.values)
        counted = (found.values % 1 == 0).all() and (
            np.median(found.values) < 300 or all(steps == 1)
        )
        stated += [found] * (not counted)
    lines = (v for v in variables if v.numeric and v.shape == (v.size,) and v.size <= MAX_BANDS)
    for v in (v for v in lines if _LIGHT.fullmatch(v.text("units")) and v.size in cube.shape):
        stated += [Listed(v.leaf, unpacked(v), v.text("units"))] * (
            v.leaf in map(str.lower, cube.dimensions)
        )
    return [found for found in stated if (found.values > 0).any()]


def widths(cube: Variable, variables: Sequence[Variable], bands: int) -> np.ndarray | None:
    return _of_size(_lists(cube, variables, _WIDTHS), bands)


def good_bands(cube: Variable, variables: Sequence[Variable], bands: int) -> np.ndarray | None:
    return _of_size(_lists(cube, variables, _GOOD), bands)


def _of_size(lists: Iterator[Listed], size: int) -> np.ndarray | None:
    return next((found.values for found in lists if len(found.values) == size), None)


def _lists(
    cube: Variable, variables: Sequence[Variable], names: re.Pattern[str]
) -> Iterator[Listed]:
    """From variables, nearest in the tree of groups first, and then from attributes."""
    group = cube.name.rpartition("/")[0]
    for v in sorted(variables, key=lambda v: v.name.rpartition("/")[0] != group):
        if v.numeric and names.search(v.leaf) and v.size == max(v.shape, default=1) <= MAX_BANDS:
            yield Listed(v.leaf, unpacked(v).ravel(), v.text("units"))
    for attributes in (cube.attributes, cube.inherited):
        units = (v for key, v in attributes.items() if re.search(r"(?i)wave.*unit", key))
        unit = as_text(next(units, ""))
        for key, value in attributes.items():
            if names.search(key.lower()):
                bare = re.sub(r"(?<=\d) ?(nm|[uµμ]m)\b", "", as_text(value))
                if (values := as_numbers(bare)) is not None:
                    yield Listed(key.lower(), values, unit)
