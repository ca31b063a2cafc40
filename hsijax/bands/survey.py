"""Which bands and pixels of a scene are usable. A model remembers the answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from hsijax.errors import InputError, warn
from hsijax.scene import Labels, Scene, Window

_STATISTICS_PIXELS = 8192
REACH = 3.0  # unless labelled pixels lie farther out


class Masked(NamedTuple):
    """Kept bands, with zeros at invalid pixels."""

    image: Float[np.ndarray, "rows cols bands"]
    valid: Bool[np.ndarray, "rows cols"]


@dataclass(frozen=True, eq=False)
class Bands:
    """The kept bands of the fitted scene, and the range of their values."""

    total: int
    kept: Int[np.ndarray, " kept"]
    low: Float[np.ndarray, " kept"]  # 1st percentile
    high: Float[np.ndarray, " kept"]  # 99th
    wavelengths: Float[np.ndarray, " kept"] | None = None
    widths: Float[np.ndarray, " kept"] | None = None
    names: tuple[str, ...] = ()  # of the kept bands, if each band had one of its own
    correction: str | None = None  # as ``Scene.correction``; None in a model that did not keep it
    reach: float = REACH  # of unclipped values beyond low and high, in widths of that range

    def clean(self, values: np.ndarray) -> Masked:
        """Mask and clip ``values``, which hold the kept bands, in place."""
        valid = complete(values)
        return Masked(self.clip(values, valid), valid)

    def clip(
        self, values: np.ndarray, valid: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Clipping far outside the usual range keeps a saturated pixel from swamping others.

        It overwrites ``values``, and the result is there unless ``out`` is given.
        """
        (low, high), out = self.fences, values if out is None else out
        np.minimum(np.maximum(values, low, out=values), high, out=out)  # faster than np.clip
        out[~valid] = 0
        return out

    def select(self, values: np.ndarray) -> np.ndarray:
        return values if len(self.kept) == self.total else values.take(self.kept, axis=-1)

    def read(self, scene: Scene, window: Window) -> Masked:
        return self.clean(self.select(scene.read(window)))

    def read_pixels(self, scene: Scene, labels: Labels) -> Masked:
        """The labelled pixels, as an image of one column."""
        return self.clean(self.select(scene.read_pixels(labels.rows, labels.cols)[:, None]))

    def ordinary(self, masked: Masked) -> Bool[np.ndarray, "rows cols"]:
        """The valid pixels that were not clipped. Statistics come from these."""
        low, high = self.fences
        inside = masked.valid & ((masked.image > low) & (masked.image < high)).all(axis=-1)
        return inside if 2 * inside.sum() > masked.valid.sum() else masked.valid

    @cached_property
    def fences(self) -> tuple[np.ndarray, np.ndarray]:
        reach = np.where(self.high > self.low, self.reach * (self.high - self.low), np.inf)
        return (self.low - reach).astype(np.float32), (self.high + reach).astype(np.float32)


class Survey(NamedTuple):
    bands: Bands
    dropped: dict[str, list[int]]  # band numbers from 1, by reason
    valid_share: float
    dead: np.ndarray  # indices of the bands that hold nothing, marked bad or not
    constants: dict[int, float]  # the value of each band that was dropped as constant, by index


def complete(values: np.ndarray) -> Bool[np.ndarray, "rows cols"]:
    """The pixels with a number in every band."""
    return np.isfinite(values @ np.ones(values.shape[-1], values.dtype))


def percentiles(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 1st and the 99th of each band, from some of the pixels that are complete."""
    valid = np.flatnonzero(complete(pixels))
    spread = np.ascontiguousarray(pixels[valid[:: -(-len(valid) // _STATISTICS_PIXELS)]].T)
    count = spread.shape[1]
    low, high = np.sort(spread)[:, [count // 100, -1 - count // 100]].T
    return low, high


def survey(scene: Scene, sample: np.ndarray, varying: Sequence[int] = ()) -> Survey:
    """Drop useless bands first, and only then find the invalid pixels.

    The scene's ``sample`` is left as it is. The bands ``varying`` are
    known not to be constant outside it.
    """
    pixels = sample.reshape(-1, scene.bands)
    finite = np.isfinite(pixels)
    live = finite.any(axis=1)
    present = np.full(scene.bands, len(pixels)) if finite.all() else finite.sum(axis=0)
    least, most = np.fmin.reduce(pixels), np.fmax.reduce(pixels)
    reasons = {
        "as asked": np.isin(np.arange(scene.bands), scene.unwanted_bands),
        "marked bad": np.isin(np.arange(scene.bands), scene.bad_bands),
        "no data": 2 * present <= present.max(),
        "constant": (least == most) & (live.sum() > 3) & ~np.isin(np.arange(scene.bands), varying),
    }
    gone, dropped = np.zeros(scene.bands, bool), {}
    for reason, hit in reasons.items():
        if (hit & ~gone).any():
            dropped[reason] = (np.flatnonzero(hit & ~gone) + 1).tolist()
        gone |= hit
    kept = np.flatnonzero(~gone)
    valid = np.flatnonzero((finite | gone).all(axis=1) & live)
    if not len(kept) or not len(valid):
        why = ", ".join(f"{len(bands)} {reason}" for reason, bands in dropped.items())
        raise InputError(
            f"{scene.name} has no usable pixel. Of its {scene.bands} bands, {len(kept)} are "
            f"left{f' ({why})' if why else ''}. Check the file. If its nodata or valid range "
            "is wrong, `nodata` takes their place."
        )
    low, high = percentiles(pixels[valid[:: -(-len(valid) // _STATISTICS_PIXELS)]][:, kept])
    wavelengths = None if scene.wavelengths is None else scene.wavelengths[kept]
    widths = None if scene.widths is None else scene.widths[kept]
    named = all(scene.band_names) and len(set(scene.band_names)) == scene.bands
    names = tuple(str(scene.band_names[k]) for k in kept) if named else ()
    bands = Bands(scene.bands, kept, low, high, wavelengths, widths, names, scene.correction)
    dead = np.flatnonzero(reasons["no data"] | reasons["constant"])
    constants = {number - 1: float(least[number - 1]) for number in dropped.get("constant", ())}
    return Survey(bands, dropped, len(valid) / len(pixels), dead, constants)


def differing(constants: dict[int, float], spectra: np.ndarray) -> Bool[np.ndarray, "pixels bands"]:
    """Where spectra of all bands hold another number than a survey's ``constants``."""
    return np.abs(spectra[:, list(constants)] - np.array([*constants.values()], np.float32)) > 0


def warn_of(found: Survey, scene: Scene) -> None:
    if found.dropped.keys() - {"as asked", "marked bad"}:
        listed = "; ".join(f"{runs(bands)} ({reason})" for reason, bands in found.dropped.items())
        warn(f"{scene.name}: dropped bands {listed}.")


def runs(numbers: Sequence[float] | np.ndarray, gap: float = 1) -> str:
    """``[1, 2, 3, 7]`` as ``1-3, 7``. A step of more than ``gap`` ends a run."""
    ordered = np.sort(numbers)
    parts = np.split(ordered, np.flatnonzero(np.diff(ordered) > gap) + 1)
    return ", ".join(f"{p[0]:.0f}-{p[-1]:.0f}" if len(p) > 1 else f"{p[0]:.0f}" for p in parts)
