"""A scene's light in a few numbers, and how far other pixels lie from that scene."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hsijax.ops.padding import MANY_BANDS

COMPONENTS = 16
MOMENT_PIXELS = 2**14
ASKED = 512  # pixels, whose median distance is taken

Spectra = Float[np.ndarray, "pixels bands"]


class Radiometry(NamedTuple):
    mean: Float[np.ndarray, " bands"]
    deviation: Float[np.ndarray, " bands"]
    #: Onto whitened principal components. Cover varies along the strong ones, and a change of
    #: light soon shows in the weak ones.
    axes: Float[np.ndarray, "bands components"]
    points: Float[np.ndarray, "pixels components"]  # some of the scene's pixels
    spacing: float  # the median distance from one of them to the nearest other

    def projected(self, spectra: Spectra) -> np.ndarray:
        return (spectra - self.mean) @ self.axes

    def restored(self, points: np.ndarray) -> Spectra:
        """The spectra that ``points`` stand for."""
        standard = self.axes * self.deviation[:, None]
        return self.mean + points / np.square(standard).sum(axis=0) @ standard.T * self.deviation

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each, the index of the nearest of its own, and the distance in spacings."""
        squared = squared_between(points, self.points)
        index = squared.argmin(axis=1)
        return index, np.sqrt(squared[np.arange(len(index)), index]) / self.spacing

    def distance(self, spectra: Spectra) -> float:
        """About 1 for more pixels of the same scene."""
        return float(np.median(self.nearest(self.projected(spectra[:ASKED]))[1]))

    def mismatch(self, spectra: Spectra) -> float:
        """The mean gap between their quantiles and its own, in the component where that is widest.

        It is in standard deviations, and near 0 only for the same mix of cover in the same light.
        """
        shares = np.linspace(0.05, 0.95, 19)
        own, new = (np.quantile(p, shares, axis=0) for p in (self.points, self.projected(spectra)))
        return float(np.abs(own - new).mean(axis=0).max())


def radiometry_of(pixels: Spectra, points: int = 1024) -> Radiometry:
    from scipy.linalg import eigh

    mean, deviation = band_moments(pixels)
    deviation = np.where(deviation > 0, deviation, np.abs(mean) + 1e-30)
    standard = (some_of(pixels, points) - mean) / deviation
    if len(mean) > MANY_BANDS:  # their covariance would be far larger than the pixels
        _, lengths, rows = np.linalg.svd(standard[:MANY_BANDS], full_matrices=False)
        variances = np.square(lengths[:COMPONENTS]) / len(standard[:MANY_BANDS])
        axes = rows[:COMPONENTS].T.copy()
    else:
        strongest = max(len(mean) - COMPONENTS, 0), len(mean) - 1
        variances, axes = eigh(standard.T @ standard / len(standard), subset_by_index=strongest)
    axes /= np.sqrt(np.maximum(variances, 1e-6))
    squared = squared_between((found := standard @ axes)[:ASKED], found)
    others = np.where(squared > 1e-8, squared, np.inf).min(axis=1)  # not itself, nor a copy
    spacing = float(np.sqrt(np.median(others))) if np.isfinite(others).all() else 1.0
    return Radiometry(mean, deviation, axes / deviation[:, None], found, spacing)


def band_moments(pixels: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of each band."""
    some = pixels if len(pixels) <= MOMENT_PIXELS else some_of(pixels, MOMENT_PIXELS)
    mean = some.mean(axis=0, dtype=float)
    return mean, np.sqrt(np.square(some - mean.astype(some.dtype)).mean(axis=0, dtype=float))


def some_of(pixels: Spectra, count: int = ASKED, seed: int = 0) -> Spectra:
    return pixels[np.random.default_rng(seed).permutation(len(pixels))[:count]]


def squared_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    squared = a @ (-2 * b.T)
    squared += np.square(b).sum(axis=1)
    squared += np.square(a).sum(axis=1)[:, None]
    return np.maximum(squared, 0, out=squared)
