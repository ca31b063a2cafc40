"""From a camera's raw counts to reflectance: ``(raw - dark) / (white - dark)``."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from hsijax.bands.survey import runs
from hsijax.errors import InputError, warn
from hsijax.scene import Scene, Window
from hsijax.scene.values import Fresh

_STRIP_VALUES = 2**22

Line = Float[np.ndarray, "cols bands"]


def corrected(scene: Scene, dark: Scene | None, white: Scene | None) -> Scene:
    """Each scan is averaged down its rows, and across too unless it is as wide as the cube."""
    given = {shade: scan for shade, scan in {"dark": dark, "white": white}.items() if scan}
    if not given:
        return scene
    lines = {shade: _mean_line(scan, scene) for shade, scan in given.items()}
    level = lines.get("dark", np.zeros((scene.cols, scene.bands)))
    gain = 1 / _usable(lines["white"] - level, scene, white) if white else np.ones_like(level)
    level, gain = level.astype(np.float32), gain.astype(np.float32)

    def read(window: Window) -> np.ndarray:
        values = scene.read(window)
        values -= level[window.slices[1]]
        values *= gain[window.slices[1]]
        return values

    middle = read(Window(scene.rows // 2, 0, 1, scene.cols))
    if dark and (middle < 0).mean() > 0.9:
        warn(
            f"{scene.name} is darker than {dark.name} nearly everywhere. If it was corrected or "
            "scaled already, give its file alone."
        )
    formula = {"dark": "raw - dark", "white": "raw / white"}.get(
        correction := " and ".join(given), "(raw - dark) / (white - dark)"
    )
    scans = " and ".join(f"{scan.name} as {shade}" for shade, scan in given.items())
    notes = [f"Corrected it to {formula}, with {scans}."]
    notes += [
        f"{scan.name} is {scan.cols:,} pixels wide and not {scene.cols:,}, so its mean spectrum "
        "serves every column."
        for scan in given.values()
        if scan.cols != scene.cols and not _is_frame(scan, scene)
    ]
    plain = replace(scene, reader=Fresh(read), nodata=None, scale=None, offset=None)
    return replace(plain, correction=correction).noting(*notes)


def _is_frame(scan: Scene, scene: Scene) -> bool:
    """One line, saved as a picture of columns by bands."""
    return scan.bands == 1 < scene.bands and sorted(scan.shape) == sorted((scene.cols, scene.bands))


def _mean_line(scan: Scene, scene: Scene) -> Line:
    if _is_frame(scan, scene):
        frame = scan.read(dtype=np.float64)[..., 0]
        return frame if scan.rows == scene.cols else frame.T
    _require_same_bands(scan, scene)
    total, count = np.zeros((2, scan.cols, scan.bands))
    for strip in scan.window.blocks(max(_STRIP_VALUES // total.size, 1), scan.cols):
        values = scan.read(strip)
        total += np.nansum(values, axis=0, dtype=float)
        count += np.isfinite(values).sum(axis=0)
    with np.errstate(invalid="ignore"):
        overall = total.sum(axis=0) / count.sum(axis=0)
        line = np.where(count > 0, total / count, overall) if scan.cols == scene.cols else overall
    return np.broadcast_to(line, (scene.cols, scene.bands))


def _require_same_bands(scan: Scene, scene: Scene) -> None:
    own, wanted = scan.wavelengths, scene.wavelengths
    same = scan.bands == scene.bands
    if same and own is not None and wanted is not None:
        same = np.allclose(own, wanted, atol=0.5 * np.median(np.abs(np.diff(wanted, prepend=0))))

    def bands(of: Scene) -> str:
        centres = of.wavelengths
        span = "" if centres is None else f" from {centres[0]:.0f} to {centres[-1]:.0f} nm"
        return f"{of.bands} bands{span}"

    if not same:
        raise InputError(
            f"{scan.name} has {bands(scan)}, but {scene.name} has {bands(scene)}, so it cannot "
            "correct it. Give --dark and --white scans that were taken with the cube's settings, "
            "or give the cube's file alone, to use its values as they are."
        )


def _usable(span: Line, scene: Scene, white: Scene) -> Line:
    """A sensor's element that sees no light takes the span of the others in its band."""
    dead = ~(span > 0)
    if dead.mean() > 0.5:
        raise InputError(
            f"{white.name} is no brighter than the dark scan. Check that --dark and --white are "
            "not swapped."
        )
    if not dead.any():
        return span
    columns, bands = dead.mean(axis=1) > 0.5, dead.mean(axis=0) > 0.5
    warn(
        f"{white.name} is no brighter than the dark scan in {dead.sum():,} of {dead.size:,} "
        f"places, in bands {runs(np.flatnonzero(dead.any(axis=0)) + 1)}. Of {scene.name}, "
        f"{columns.sum()} columns and {bands.sum()} bands are mostly so, and have no data. "
        "Elsewhere the band's median serves."
    )
    usable = np.where(dead, np.median(span, axis=0), span)
    usable[columns] = usable[:, bands] = np.nan
    return np.where(usable > 0, usable, np.nan)
