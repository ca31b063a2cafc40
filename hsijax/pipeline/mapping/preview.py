"""A small false-colour picture of a scene, gathered while its tiles pass by."""

import numpy as np

from hsijax.bands.survey import Bands
from hsijax.scene import Scene, Window

LONGEST_SIDE = 1024
_COLOUR_INFRARED = np.array([850.0, 660.0, 560.0])


def false_colour_channels(bands: Bands) -> np.ndarray:
    """Three of the kept bands: colour infrared, or failing that, by their places."""
    if bands.wavelengths is not None:
        nearest = np.abs(bands.wavelengths[:, None] - _COLOUR_INFRARED).argmin(axis=0)
        if len(set(nearest)) == 3:
            return nearest
    spread = np.round(np.array([0.5, 0.25, 0.08]) * (len(bands.kept) - 1)).astype(int)
    return np.arange(3) if len(bands.kept) == 3 else spread


class Preview:
    """Every ``step``-th pixel of three bands, with NaN where there is no data."""

    def __init__(self, scene: Scene, bands: Bands) -> None:
        self.step = -(-max(scene.shape) // LONGEST_SIDE)
        self.image = np.full(
            (*(-(-side // self.step) for side in scene.shape), 3), np.nan, np.float32
        )
        self._channels = false_colour_channels(bands)
        self.caption = "bands " + ", ".join(str(k + 1) for k in bands.kept[self._channels])
        if bands.wavelengths is not None:
            self.caption = ", ".join(f"{w:.0f}" for w in bands.wavelengths[self._channels]) + " nm"

    def add(self, window: Window, image: np.ndarray, valid: np.ndarray) -> None:
        picked, target = window.every(self.step)
        values = image[picked][..., self._channels]
        self.image[target] = np.where(valid[picked][..., None], values, np.nan)
