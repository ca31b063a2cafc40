"""Band centres and widths, in nanometres, however a file spells them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hsijax.scene.cubes import Scene

_LENGTHS = {  # each unit's spellings, and its size in nanometres
    "nanometres": (r"nm|nano.*", 1.0),
    "micrometres": (r"[uµμ]m?|mu?m?icro.*|mikro.*|mum?", 1e3),
    "millimetres": (r"mm|milli.*", 1e6),
    "metres": (r"m|met(er|re)s?", 1e9),
    "angstroms": (r"[aå]ngstr.*|å", 0.1),
}
_OPTICAL = (100.0, 100_000.0)  # nanometres
_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"


def with_wavelengths(
    scene: Scene, centres: ArrayLike | None, widths: ArrayLike | None = None, unit: str = ""
) -> Scene:
    """Attach wavelengths, with a note on whatever had to be inferred."""
    if centres is None:
        return scene
    centres, notes = np.asarray(centres, float).ravel(), []
    if len(centres) != scene.bands:
        return scene.noting(
            f"Ignored {len(centres)} wavelengths, as there are {scene.bands} bands."
        )
    unit = unit.strip(" .").lower()
    counted = scene.bands > 2 and np.array_equal(centres - centres[0], np.arange(scene.bands))
    known = np.isfinite(centres) & (centres > 0)
    if unit == "index" or (counted and centres[0] <= 1) or not known.any():
        return scene.noting("Ignored the wavelengths, which are only band numbers or zeros.")
    centres = np.where(known, centres, 0)
    widths = None if widths is None else np.asarray(widths, float).ravel()
    if widths is not None and (len(widths) != scene.bands or not (widths[known] > 0).all()):
        widths = None
    if re.fullmatch(r"wavenumbers?|cm-1|1/cm", unit):
        nanometres = np.divide(1e7, centres, out=np.zeros_like(centres), where=known)
        widths = None if widths is None else widths * nanometres**2 / 1e7
    else:
        typical, (low, high) = np.median(centres[known]), _OPTICAL
        sizes = {name: size for name, (_, size) in _LENGTHS.items() if low <= typical * size < high}
        if not sizes:
            return scene.noting(
                f"Ignored the wavelengths: {typical:g} is not light in any usual unit."
            )
        taken = next((name for name in sizes if re.fullmatch(_LENGTHS[name][0], unit)), None)
        if taken is None:
            taken = next(iter(sizes))
            notes.append(f"Took the wavelengths to be in {taken}, from their size.")
        nanometres = centres * sizes[taken]
        widths = None if widths is None else widths * sizes[taken]
    if widths is None and len(np.unique(nanometres)) > 1:
        widths = widths_from_spacing(nanometres)
        notes.append("Took each band's width from the spacing to its neighbours.")
    return replace(scene, wavelengths=nanometres, widths=widths).noting(*notes)


def without_wavelength_notes(scene: Scene) -> Scene:
    """For a scene that is about to be given other wavelengths than its own."""
    notes = tuple(n for n in scene.notes if "wavelengths" not in n and "band's width" not in n)
    return replace(scene, notes=notes)


def known_widths(centres: np.ndarray | None, widths: np.ndarray | None) -> np.ndarray | None:
    """The widths as given, or else from the spacing of the centres, if they have one."""
    if widths is None and centres is not None and len(np.unique(centres)) > 1:
        return widths_from_spacing(centres)
    return widths


def widths_from_spacing(centres: np.ndarray) -> np.ndarray:
    """The mean step to a band's two neighbours in the file.

    A step back, a repeat or a leap over dropped bands says nothing of width, so the band's other
    step stands in for it, or failing that the usual one.
    """
    steps = np.diff(centres) * np.sign(np.median(np.diff(centres)) or 1)
    usual = np.median(np.abs(steps[steps != 0]))
    sides = np.stack([np.append(np.nan, steps), np.append(steps, np.nan)])
    sides[~(sides > 0.2 * usual)] = np.nan
    narrow, wide = np.fmin(*sides), np.fmax(*sides)
    widths = np.where(wide > 1.5 * narrow, narrow, (narrow + wide) / 2)
    return np.where(widths < 5 * usual, widths, usual)


def from_band_names(names: Sequence[str | None]) -> tuple[list[float] | None, str]:
    """Centres and their unit from names such as ``band 1 (418.24 Nanometers)`` or ``0.42 um``."""
    patterns = (
        rf"({_NUMBER})[\s_]*(nm|nano[a-z]*|[uµμ]m|micro[a-z]*)(?![a-z])",
        r"(?<![\d.])(\d+\.\d+|\d{3,5})()\s*\)?\s*$",
    )
    for pattern in patterns:
        found = [match for name in names if (match := re.search(pattern, name or "", re.I))]
        centres = [float(match[1]) for match in found]
        numbered = found and not found[0][2] and np.median(np.diff(centres, prepend=0)) == 1
        if found and len(found) == len(names) and not numbered:
            return centres, found[0][2]
    return None, ""
