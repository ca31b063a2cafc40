"""From a camera's raw counts to reflectance: ``(raw - dark) / (white - dark)``."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from hsijax.bands.survey import runs
from hsijax.errors import InputError, warn
from hsijax.scene import Scene, Window
from hsijax.scene.arrays.flags import strips

_PANEL = 0.7  # of the light on the panel; where a step leads to less, the panel has ended
_FLICKER = 0.15  # the most that the panel's light varies from line to line
_PROCESSED = re.compile(r"(?i)refl|radiance|corrected|calibrated|_r[df](?![a-z])")
_FORMULAS = {
    "dark": "raw - dark",
    "white": "raw / white",
    "dark and white": "(raw - dark) / (white - dark)",
}

Line = Float[np.ndarray, "cols bands"]


def corrected(scene: Scene, references: dict[str, Scene]) -> Scene:
    """Each reference is averaged down its rows, and across too unless it is the cube's width."""
    if not references:
        return scene
    dark, white = references.get("dark"), references.get("white")
    correction = " and ".join(sorted(references))
    scans = " and ".join(f"{scan.name} as {shade}" for shade, scan in sorted(references.items()))
    notes = [f"Corrected it to {_FORMULAS[correction]}, with {scans}."]
    for scan in references.values():
        if not same_bands(scan, scene):
            raise InputError(
                f"The {scan.bands} bands of {scan.name} are not the {scene.bands} bands of "
                f"{scene.name}. Give `dark` and `white` scans of the cube's wavelengths, or "
                "`dark='none'` `white='none'` to use its values as they are."
            )
        if scan.cols != scene.cols:
            notes.append(
                f"{scan.name} is {scan.cols:,} pixels wide and not {scene.cols:,}, so its mean "
                "spectrum serves every column."
            )
    level = np.zeros((scene.cols, scene.bands), np.float32)
    gain = np.ones_like(level)
    if dark:
        level[:] = _mean_line(dark, np.ones(dark.shape, bool), scene.cols)
    if white:
        span, said = _panel(white, level)
        gain[:] = 1 / _usable(span, scene, white)
        notes += said

    def read(window: Window) -> np.ndarray:
        values = scene.read(window)
        values -= level[window.slices[1]]
        values *= gain[window.slices[1]]
        return values

    darker = dark and (_some_lines(scene) < level - 0.1 * np.abs(level)).mean() > 0.9
    if other := dark if darker else white if white and _are_fractions(scene, white) else None:
        raise InputError(
            f"{scene.name} is far darker than {other.name} nearly everywhere. Give its own "
            "references to `dark` and `white`. If it is corrected already, give "
            "`dark='none'` `white='none'`."
        )
    plain = replace(scene, reader=read, nodata=None, scale=None, offset=None)
    return replace(plain, correction=correction).noting(*notes)


def is_corrected(scene: Scene, reference: Scene) -> bool:
    """Whether its name, its scale or values of about 0 to 1 show that it holds no raw counts."""
    scaled = scene.scale is not None and reference.scale is None
    named = bool(_PROCESSED.search(Path(scene.name).stem))
    return scaled or named or _are_fractions(scene, reference)


def _are_fractions(scene: Scene, reference: Scene) -> bool:
    return bool((_some_lines(scene) > 2).mean() < 0.01 < (_some_lines(reference) > 10).mean())


def same_bands(scan: Scene, scene: Scene) -> bool:
    own, wanted = scan.wavelengths, scene.wavelengths
    if scan.bands != scene.bands or own is None or wanted is None:
        return scan.bands == scene.bands
    return np.allclose(own, wanted, atol=0.5 * np.median(np.abs(np.diff(wanted, prepend=0))))


def _some_lines(scene: Scene) -> np.ndarray:
    rows = {scene.rows * k // 4 for k in (1, 2, 3)}
    return np.concatenate([scene.read(Window(row, 0, 1, scene.cols)) for row in rows])


def _mean_line(scan: Scene, used: np.ndarray, cols: int, less: Line | float = 0) -> Line:
    """Of the ``used`` pixels. A column with none takes the mean of all, as do other ``cols``."""
    total, count = np.zeros((2, scan.cols, scan.bands))
    for strip in strips(scan, scan.bands):
        values = scan.read(strip) - less
        known = np.isfinite(values) & used[strip.slices][..., None]
        total += values.sum(axis=0, dtype=float, where=known)
        count += known.sum(axis=0)
    with np.errstate(invalid="ignore"):
        mean = np.tile(total.sum(axis=0) / count.sum(axis=0), (cols, 1))
        return np.where(count > 0, total / count, mean) if scan.cols == cols else mean


def _panel(white: Scene, level: Line) -> tuple[Line, list[str]]:
    """White less dark, from the lines and columns that show the panel, and a note on those."""
    dark = level if white.cols == len(level) else level.mean(axis=0)
    light = np.vstack([np.nansum(white.read(s) - dark, -1) for s in strips(white, white.bands)])
    peak = np.sort(light, axis=0)[-1 - min(white.rows // 20, 2)]  # the very brightest may be glint
    columns = _panel_columns(peak) if peak.max() > 0 else np.ones(white.cols, bool)
    used = (light >= peak - _FLICKER * np.abs(peak)) & columns
    note = (
        f"The panel fills {used.mean():.0%} of {white.name}, in columns "
        f"{runs(np.flatnonzero(columns) + 1)}. Other columns take its mean spectrum."
    )
    whole = used.mean() >= 0.9 and columns.all()
    return _mean_line(white, used, len(level), dark), [] if whole else [note]


def _panel_columns(light: np.ndarray) -> np.ndarray:
    """Those around the brightest, up to a step. A lens dims gradually, and dust in thin lines."""
    from scipy import ndimage

    reach = max(len(light) // 32, 1)
    light = ndimage.grey_closing(ndimage.median_filter(light, 3), 2 * reach + 1, mode="nearest")
    even = light >= _PANEL * ndimage.maximum_filter(light, 2 * reach + 1, mode="nearest")
    parts, _ = ndimage.label(even)
    panel = parts == parts[light.argmax()]
    inner = ndimage.binary_erosion(panel, iterations=reach, border_value=1)  # its edges are blurred
    return np.asarray(inner if inner.any() else panel)


def _usable(span: Line, scene: Scene, white: Scene) -> Line:
    """A sensor's element that sees no light takes the span of the others in its band."""
    dead = ~(span > 0)
    if dead.mean() > 0.5:
        raise InputError(
            f"{white.name} is no brighter than the dark scan. Check that `dark` and `white` are "
            "not swapped."
        )
    if not dead.any():
        return span
    columns, bands = dead.mean(axis=1) > 0.5, dead.mean(axis=0) > 0.5
    warn(
        f"{white.name} shows no light in {dead.sum():,} of the sensor's {dead.size:,} elements, so "
        f"{columns.sum()} columns and {bands.sum()} bands of {scene.name} have no data. The other "
        "dead elements take their band's median."
    )
    usable = np.where(dead, np.median(span, axis=0), span)
    usable[columns] = usable[:, bands] = np.nan
    return np.where(usable > 0, usable, np.nan)
