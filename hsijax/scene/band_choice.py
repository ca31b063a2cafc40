"""The bands that a user leaves out, by number or by wavelength."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hsijax.errors import InputError
from hsijax.scene.cubes import Scene
from hsijax.scene.wavelengths import known_widths

_NUMBER, _UNIT = r"\d+(?:\.\d+)?", "nm|[uμ]m"
_RANGE = re.compile(
    rf"(?P<low>{_NUMBER}) ?(?P<first_unit>{_UNIT})?(?:-(?P<high>{_NUMBER}) ?(?P<unit>{_UNIT})?)?"
)
_EXAMPLE = "Give band numbers from 1, or wavelengths with their unit, as in 1340-1460nm,1-3."


def without_bands(scene: Scene, wanted: int | str | Iterable[int | str]) -> Scene:
    """The bands stay in their places, so that their numbers hold, and are marked as bad."""
    text = str(wanted) if isinstance(wanted, int | np.integer | str) else ",".join(map(str, wanted))
    text = re.sub(r"\s*[-\u2010-\u2015\u2212]\s*", "-", unicodedata.normalize("NFKC", text).lower())
    dropped = np.zeros(scene.bands, bool)
    for part in filter(None, map(str.strip, re.split("[,;]", text))):
        dropped |= (named := _named(scene, part))
        if not named.any():
            scene = scene.noting(f"It has no band at {part}, which `drop_bands` names.")
    if dropped.all():
        raise InputError(f"`drop_bands` leaves out all {scene.bands} bands of {scene.name}.")
    unwanted = tuple(np.flatnonzero(dropped).tolist())
    bad = tuple(sorted({*scene.bad_bands, *unwanted}))
    return replace(scene, bad_bands=bad, unwanted_bands=(*scene.unwanted_bands, *unwanted))


def _named(scene: Scene, part: str) -> np.ndarray:
    """A range includes its ends. One wavelength names the nearest band, if that covers it."""
    found = _RANGE.fullmatch(part)
    if not found or len({found["first_unit"], found["unit"]} - {None}) > 1:
        raise InputError(f"'{part}' in `drop_bands` is no band or range. {_EXAMPLE}")
    low, high = sorted([float(found["low"]), float(found["high"] or found["low"])])
    if not (unit := found["unit"] or found["first_unit"]):
        if low < 1 or high > scene.bands or low % 1 or high % 1:
            raise InputError(
                f"`drop_bands` names {part}, but the bands of {scene.name} are numbered from 1 to "
                f"{scene.bands}. {_EXAMPLE}"
            )
        return np.isin(np.arange(scene.bands), np.arange(low - 1, high))
    if scene.wavelengths is None:
        raise InputError(
            f"`drop_bands` names {part}, but {scene.name} has no wavelengths. Give them with "
            "`wavelengths`, or name the bands by their numbers."
        )
    centres = np.round(scene.wavelengths / (1 if unit == "nm" else 1000), 6)
    if found["high"]:
        return (low <= centres) & (centres <= high)
    widths = known_widths(scene.wavelengths, scene.widths)
    gaps = np.abs(centres - low) * (1 if unit == "nm" else 1000)
    return (gaps == gaps.min()) & (gaps <= (0 if widths is None else widths))
