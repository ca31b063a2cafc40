"""Find and mask fill values that a file does not declare."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsijax.errors import warn
from hsijax.io.bands.sampling import sample_image
from hsijax.scene import Scene, Window

_SENTINELS = (-9999.0, -32767.0, -32768.0, -99999.0)
_FEW_BANDS = 8  # a real spectrum of fewer may be flat


class Sampled(NamedTuple):
    scene: Scene  # reads fill as NaN
    sample: np.ndarray  # its `sample_image`
    fills: list[float]

    @property
    def remark(self) -> str:
        values = " and ".join(f"{value:g}" for value in self.fills)
        return (
            f"Took {values} for undeclared fill, and masked it. --nodata names the value to mask."
        )

    def warn(self) -> None:
        if self.fills:
            warn(f"{self.scene.name}: {self.remark}")


def sample_without_fill(scene: Scene, *, seed: int = 0) -> Sampled:
    """Fill is sought in the stored values: gains would give it another value in each band."""
    stored = replace(scene, scale=None, offset=None)
    sample = sample_image(stored, seed=seed)
    pixels = sample.reshape(-1, scene.bands)
    sentinels, flats, bands = _find(pixels, scene) if scene.guess_fill else ([], [], np.arange(0))

    def masked(values: np.ndarray) -> np.ndarray:
        for value in flats:
            suspect = values[..., bands[0]] == value
            suspect[suspect] = (values[suspect][:, bands] == value).all(axis=1)
            values[suspect] = np.nan
        for value in sentinels:
            values[values == value] = np.nan
        return values

    def read(window: Window) -> np.ndarray:
        return masked(stored.read(window))

    fills = sorted({*sentinels, *flats})
    cleaned = replace(scene, reader=read, nodata=None) if fills else scene
    return Sampled(cleaned, scene.scaled(masked(sample)), fills)


def _find(pixels: np.ndarray, scene: Scene) -> tuple[list[float], list[float], np.ndarray]:
    """Values that are fill wherever they stand; those that are fill in all of some bands; these."""
    least, most = np.fmin.reduce(pixels), np.fmax.reduce(pixels)
    # A customary sentinel counts if it lies far below all else. In noise it would be a number.
    low = pixels[pixels < _SENTINELS[0] / 2] if (least <= _SENTINELS[0]).any() else pixels[:0, 0]
    sentinels = [v for v in _SENTINELS if (low == v).sum() > 0.1 * len(low)]

    bands = np.flatnonzero((least < most) & ~np.isin(np.arange(scene.bands), scene.bad_bands))
    if not len(bands):
        return sentinels, [], bands
    suspects = pixels[pixels[:, bands[0]] == pixels[:, bands[-1]]][:, bands]
    values, counts = np.unique(
        suspects[(suspects == suspects[:, :1]).all(axis=1), 0], return_counts=True
    )
    share = counts / np.isfinite(pixels[:, bands[0]]).sum()
    common = (share > np.where(values <= 0, 0.005, 0.02)) & (len(bands) >= _FEW_BANDS)
    far = (values <= -999) & ((len(bands) >= _FEW_BANDS) | (share > 0.02))
    return sentinels, values[(common | far) & (share < 1)].tolist(), bands
