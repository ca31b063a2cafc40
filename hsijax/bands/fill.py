"""Find fill that a file does not declare, and true zeros among a fill of 0 that it does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsijax.bands.sampling import amount, sample_with_windows
from hsijax.bands.survey import runs
from hsijax.errors import warn
from hsijax.scene import Scene, Window

_SENTINELS = (-9999.0, -32767.0, -32768.0, -99999.0)
_FEW_BANDS = 8  # a real spectrum of fewer may be flat, or repeat
_MOST_REPEATS = 4  # with more spectra that repeat, the scene is a synthetic one


class Sampled(NamedTuple):
    scene: Scene  # reads fill as NaN
    sample: np.ndarray  # its `sample_image`
    fills: list[float]  # that are the same in each band
    remarks: list[str]
    windows: list[Window]  # of the sample's parts

    def warn(self) -> None:
        for remark in self.remarks:
            warn(f"{self.scene.name}: {remark}")


def sample_without_fill(scene: Scene, *, seed: int = 0) -> Sampled:
    """Fill is sought in the stored values: gains would give it another value in each band."""
    # Dark ground is clipped to 0 in some bands, so that 0 is fill only in most of a pixel's.
    lenient = scene.nodata == 0 and scene.guess_fill and scene.bands > 2
    stored = replace(scene, scale=None, offset=None, nodata=None if lenient else scene.nodata)
    sample, windows = sample_with_windows(stored, seed=seed)
    pixels = sample.reshape(-1, scene.bands)
    least, most = np.fmin.reduce(pixels), np.fmax.reduce(pixels)
    idle = ~(least < most) | np.isin(np.arange(scene.bands), scene.bad_bands)
    bands = np.flatnonzero(~idle)
    sentinels: list[float] = []
    flats: list[float] = []
    spectra: list[np.ndarray] = []

    def masked(values: np.ndarray) -> np.ndarray:
        """In place, and of what has been found so far."""
        if lenient:
            zeros = values == 0
            zeros[..., idle] = False
            values[2 * np.count_nonzero(zeros, axis=-1) >= max(len(bands), 1)] = np.nan
        for spectrum in [*(np.full(len(bands), value) for value in flats), *spectra]:
            suspect = values[..., bands[0]] == spectrum[0]
            suspect[suspect] = (values[suspect][:, bands] == spectrum).all(axis=1)
            values[suspect] = np.nan
        for value in sentinels:
            values[values == value] = np.nan
        return values

    def read(window: Window) -> np.ndarray:
        return masked(stored.read(window))

    remarks = _kept_zeros(scene, masked(pixels), bands) if lenient else []
    if scene.guess_fill:
        sentinels += _sentinels(pixels, least)
        flats += _flats(pixels, bands)
    if fills := sorted({*sentinels, *flats}):
        masked(pixels)
        listed = " and ".join(f"{value:g}" for value in fills)
        remarks.append(
            f"Took {listed} for undeclared fill, and masked it. --nodata names the value to mask."
        )
    if scene.guess_fill or (scene.nodata is not None and np.isfinite(scene.nodata)):
        for spectrum, count, is_fill in _repeats(pixels, bands):
            verdict = "They are mapped. If they are fill, mask them in the file."
            if is_fill and scene.guess_fill:
                spectra.append(spectrum)
                verdict = (
                    "It lies beyond all others, so it was masked as fill. --nodata nan keeps it."
                )
            elif is_fill:
                verdict = "It looks like fill, which is masked only without --nodata."
            remarks.append(f"{amount(scene, count, sample)} have the very same spectrum. {verdict}")
    changed = lenient or fills or spectra
    cleaned = replace(scene, reader=read, nodata=None) if changed else scene
    sample = scene.scaled(masked(sample) if spectra else sample)
    return Sampled(cleaned, sample, fills, remarks, windows)


def _kept_zeros(scene: Scene, pixels: np.ndarray, bands: np.ndarray) -> list[str]:
    zeros = (pixels == 0)[:, bands]
    if not (count := int(zeros.any(axis=1).sum())):
        return []
    where = runs(bands[10 * zeros.sum(axis=0) >= zeros.sum(axis=0).max()] + 1)
    return [
        f"{amount(scene, count, pixels)} hold its nodata value, 0, in a few bands only (mostly "
        f"{where}). They are taken for dark, and kept. --nodata 0 masks them."
    ]


def _sentinels(pixels: np.ndarray, least: np.ndarray) -> list[float]:
    """A customary value counts if it lies far below all else. In noise it would be a number."""
    low = pixels[pixels < _SENTINELS[0] / 2] if (least <= _SENTINELS[0]).any() else pixels[:0, 0]
    return [v for v in _SENTINELS if (low == v).sum() > 0.1 * len(low)]


def _flats(pixels: np.ndarray, bands: np.ndarray) -> list[float]:
    """Values that are fill where they stand in all of a pixel's ``bands``."""
    if not len(bands):
        return []
    suspects = pixels[pixels[:, bands[0]] == pixels[:, bands[-1]]][:, bands]
    values, counts = np.unique(
        suspects[(suspects == suspects[:, :1]).all(axis=1), 0], return_counts=True
    )
    share = counts / max(np.isfinite(pixels[:, bands[0]]).sum(), 1)
    common = (share > np.where(values <= 0, 0.005, 0.02)) & (len(bands) >= _FEW_BANDS)
    far = (values <= -999) & ((len(bands) >= _FEW_BANDS) | (share > 0.02))
    return list(values[(common | far) & (share < 1)].tolist())


def _repeats(pixels: np.ndarray, bands: np.ndarray) -> list[tuple[np.ndarray, int, bool]]:
    """Spectra that recur in a noisy scene, how often, and whether they lie beyond the rest."""
    if len(bands) < 3:
        return []
    probes = pixels[:, bands[np.linspace(0, len(bands) - 1, _FEW_BANDS).astype(int)]].astype(float)
    known = np.flatnonzero(np.isfinite(probes).all(axis=1))
    keys = (probes[known] * np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])).sum(axis=1)
    values, counts = np.unique(keys, return_counts=True)
    common = counts >= max(0.005 * len(keys), 8)
    if not 0 < common.sum() <= _MOST_REPEATS or (~common).sum() < 10 * common.sum():
        return []
    rest, found = pixels[known[~np.isin(keys, values[common])]][:, bands], []
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    for value, count in zip(values[common], counts[common].tolist(), strict=True):
        spectrum, many = pixels[known[np.argmax(keys == value)], bands], count > 0.02 * len(keys)
        if len(bands) < _FEW_BANDS:
            beyond, many = (spectrum < 2 * low - high).all(), False
        else:
            beyond = np.mean((spectrum < low) | (many & (spectrum > high))) > 0.5
        if beyond or (many and count > 10 * counts[~common].max()):
            found.append((spectrum, count, bool(beyond)))
    return found
