"""Find fill that a file does not declare."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsijax.bands.sample import amount, sample_with_windows
from hsijax.errors import InputError, listing, warn, worded
from hsijax.scene import Scene, Window

SENTINELS = (-9999.0, -32767.0, -32768.0, -99999.0)
_FEW_BANDS = 8  # a real spectrum of fewer may be flat, or repeat
_MOST_REPEATS = 4  # with more spectra that repeat, the scene is a synthetic one


class Sampled(NamedTuple):
    scene: Scene  # reads fill as NaN
    sample: np.ndarray
    fills: list[float]  # that are the same in each band
    remarks: list[str]
    windows: list[Window]  # of the sample's parts

    def warn(self) -> None:
        for remark in self.remarks:
            warn(f"{self.scene.name}: {remark}")


def sample_without_fill(scene: Scene, *, seed: int = 0) -> Sampled:
    """Fill is sought in the stored values: gains would give it another value in each band."""
    stored = replace(scene, scale=None, offset=None)
    sample, windows = sample_with_windows(stored, seed=seed)
    pixels = sample.reshape(-1, scene.bands)
    least, most = np.fmin.reduce(pixels), np.fmax.reduce(pixels)
    if scene.count_flagged and np.isnan(least).all() and (causes := +scene.count_flagged()):
        raise InputError(
            f"{scene.name} has no pixel left to map: they are flagged as {listing(causes)}. Give "
            "another scene, or `keep_flagged=True` to map them all the same."
        )
    if not scene.guess_fill:
        return Sampled(scene, scene.scaled(sample), [], [], windows)
    bands = np.flatnonzero((least < most) & ~np.isin(np.arange(scene.bands), scene.bad_bands))
    sentinels, flats = _sentinels(pixels, least), _flats(pixels, bands)
    spectra = [np.full(len(bands), value) for value in flats]

    def masked(values: np.ndarray) -> np.ndarray:
        """In place, and of what has been found so far."""
        for spectrum in spectra:
            suspect = values[..., bands[0]] == spectrum[0]
            suspect[suspect] = (values[suspect][:, bands] == spectrum).all(axis=1)
            values[suspect] = np.nan
        for value in sentinels:
            values[values == value] = np.nan
        return values

    remarks, remedy = [], worded("If they are data, give `nodata=np.nan`.")
    if fills := sorted({*sentinels, *flats}):
        listed = " and ".join(f"{value:g}" for value in fills)
        remarks.append(f"Pixels of {listed} look like undeclared fill, and get no class. {remedy}")
    for spectrum, count in _repeats(masked(pixels), bands):
        spectra.append(spectrum)
        remarks.append(
            f"{amount(scene, count, sample)} have the very same spectrum, as undeclared fill has, "
            f"and get no class. {remedy}"
        )
    cleaned = replace(scene, reader=lambda window: masked(stored.read(window)), nodata=None)
    sample = scene.scaled(masked(sample))
    return Sampled(cleaned if remarks else scene, sample, fills, remarks, windows)


def _sentinels(pixels: np.ndarray, least: np.ndarray) -> list[float]:
    """A customary value counts if it lies far below all else. In noise it would be a number."""
    low = pixels[pixels < SENTINELS[0] / 2] if (least <= SENTINELS[0]).any() else pixels[:0, 0]
    return [v for v in SENTINELS if (low == v).sum() > 0.1 * len(low)]


def _flats(pixels: np.ndarray, bands: np.ndarray) -> list[float]:
    """Values that are fill where they stand in all of a pixel's ``bands``."""
    if not len(bands):
        return []
    suspects = pixels[pixels[:, bands[0]] == pixels[:, bands[-1]]][:, bands]
    values, counts = np.unique(
        suspects[(suspects == suspects[:, :1]).all(axis=1), 0], return_counts=True
    )
    share = counts / max(np.isfinite(pixels[:, bands[0]]).sum(), 1)
    enough = len(bands) >= np.where(values == 0, _FEW_BANDS // 2, _FEW_BANDS)
    common = (share > np.where(values <= 0, 0.005, 0.02)) & enough
    far = (values <= -999) & ((len(bands) >= _FEW_BANDS) | (share > 0.02))
    return list(values[(common | far) & (share < 1)].tolist())


def _repeats(pixels: np.ndarray, bands: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Spectra that recur in a noisy scene, very often or beyond the rest, with their counts."""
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
            found.append((spectrum, count))
    return found
