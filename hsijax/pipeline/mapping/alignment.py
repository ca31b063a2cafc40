"""Match another scene's light to the fitted one's, and leave a mere change of cover alone.

Some gain brings almost any scene nearer to the fitted pixels, so nearer is not enough. By default a
change needs one of three kinds of evidence:

- The same ground. The model's witness pixels rank as they did, so each can be compared with itself.
- The same cover. Once matched by band, the scene's components are distributed as the fitted ones.
- A distance that halves, beyond what darkening gives by shrinking the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from hsijax.bands.survey import REACH, Masked, percentiles
from hsijax.errors import unknown
from hsijax.pipeline.model import Model
from hsijax.pipeline.radiometry import (
    ASKED,
    COMPONENTS,
    Radiometry,
    Spectra,
    band_moments,
    radiometry_of,
    some_of,
)

ALIGNS = "auto", "none", "bands"

_ALIKE = 1.1  # a distance that more pixels of the fitted scene might have
_SAME_MIX = 0.15  # a mismatch that they might have
_NEARER = 0.9  # of a distance or an error as it is, for a change to be worth making
FAR = 2.0
_LEAST_PIXELS = 16  # of a scene whose light can be judged
_SAME_RANKS, _BY_CHANCE = 0.8, 1e-4  # the least rank correlation of the same ground, and its p
_STEPS = 10


class Change(NamedTuple):
    """``values * gain + offset``, for each band."""

    gain: np.ndarray = np.ones(1)
    offset: np.ndarray = np.zeros(1)
    #: ``light`` is a gain and an offset that change evenly over the bands. ``bands`` has its own
    #: for each.
    method: Literal["none", "light", "bands"] = "none"

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values * self.gain + self.offset

    @property
    def even(self) -> bool:
        """Whether light could do this: no band's gain is three times another's."""
        return bool(self.gain.min() > self.gain.max() / 3)

    def inverse(self) -> "Change":
        return Change(1 / self.gain, -self.offset / self.gain, self.method)


@dataclass(frozen=True)
class Alignment:
    """What was done about a scene's light. A distance of 1 is as near as the fitted pixels."""

    asked: str
    method: str = "none"  #: that of the ``change``
    before: float | None = None
    after: float | None = None
    change: Change = field(default=Change(), repr=False)

    @property
    def applied(self) -> bool:
        return self.method != "none"

    @property
    def far(self) -> bool:
        """As it came. Aligning lowers the distance even where it is wrong."""
        return self.before is not None and self.before > FAR

    def apply(self, image: np.ndarray) -> np.ndarray:
        """In place."""
        if self.applied:
            image *= self.change.gain.astype(image.dtype)
            image += self.change.offset.astype(image.dtype)
        return image

    def facts(self) -> dict[str, Any]:
        plain = {key: getattr(self, key) for key in ("asked", "method", "before", "after", "far")}
        gain = float(np.median(self.change.gain))
        return plain | {"median_gain": float(f"{gain:.4g}"), "text": self.words()}

    def words(self) -> str:
        if self.before is None:
            return "Its values were left as they are."
        distance = f"its distance is {self.before:,.1f}, where 1 is alike"
        start = (
            f"It is far from the fitted pixels: {distance}." if self.far else f"I{distance[1:]}."
        )
        if not self.applied:
            why = (
                "as asked" if self.asked == "none" else "since nothing shows that its light differs"
            )
            return f"{start} Its values were left as they are, {why}."
        how = "band by band" if self.method == "bands" else "by a smooth gain and offset"
        return (
            f"{start} Its light was aligned {how}, with a median gain of "
            f"{np.median(self.change.gain):.3g}, to a distance of {self.after:,.1f}."
        )


def check_align(align: str) -> None:
    if align not in ALIGNS:
        raise unknown("way to align:", align, ALIGNS)


def alignment_of(
    model: Model, pixels: Spectra, asked: str, pairs: tuple[Spectra, Spectra] | None = None
) -> Alignment:
    """``pixels`` are a sample of the new scene, in the model's bands.

    ``pairs`` are the spectra of the same places in the fitted scene and in the new one.
    """
    if not len(pixels):
        return Alignment(asked)
    low, high = percentiles(pixels)
    own = replace(model.bands, low=low, high=high, reach=REACH)
    pixels = pixels[own.ordinary(Masked(pixels, np.ones(len(pixels), bool)))]
    if (target := model.radiometry) is not None:
        spectra = some_of(pixels, 4096, seed=1)
        by_band = _matching(band_moments(pixels), (target.mean, target.deviation))
    else:  # An older model holds only percentiles and a few spectra. Those are sought in the scene.
        target, spectra = radiometry_of(pixels, 2**15), model.witness_spectra
        by_band = _matching(*(((b.high + b.low) / 2, b.high - b.low) for b in (model.bands, own)))
        pairs = pairs and pairs[::-1]
    change = by_band if asked == "bands" else Change()
    if asked == "auto" and len(pixels) >= _LEAST_PIXELS:
        change = _evident(target, spectra, by_band, pairs)
    before = round(target.distance(spectra), 3)
    after = before if change.method == "none" else round(target.distance(change(spectra)), 3)
    change = change.inverse() if model.radiometry is None else change
    return Alignment(asked, change.method, before, after, change)


def _evident(
    target: Radiometry, spectra: Spectra, by_band: Change, pairs: tuple[Spectra, Spectra] | None
) -> Change:
    """The change of ``spectra`` that there is evidence for. ``pairs`` has the target's first."""
    unchanged, some = Change(), spectra[:ASKED]
    if pairs and _rank_alike(*pairs):
        wanted, found = pairs

        def error(change: Change) -> float:
            differences = (change(found) - wanted) / target.deviation
            return np.median(np.linalg.norm(differences, axis=1))

        best = min([by_band, *_lights(target, some)], key=error)
        return best if error(best) < _NEARER * error(unchanged) else unchanged
    if (before := target.distance(some)) <= _ALIKE:
        return unchanged
    after = target.distance(by_band(some))
    # With few bands, their means and deviations alone make most covers look alike.
    needed = _NEARER if len(target.mean) >= COMPONENTS else 0.5
    if after < needed * before and target.mismatch(by_band(spectra)) <= _SAME_MIX:
        return by_band

    def distance(change: Change) -> float:
        return target.distance(change(some)) / min(np.median(change.gain), 1)

    # A gain for each band can also mimic another cover, so it must beat the smooth gain as well.
    smooth = min([unchanged, *_lights(target, some)], key=distance)
    if by_band.even and after <= FAR and distance(by_band) < distance(smooth) / 2:
        return by_band
    return smooth if distance(smooth) < before / 2 else unchanged


def _rank_alike(fitted: Spectra, new: Spectra) -> bool:
    """By Spearman's correlation in the median band. Two patches that differ alike give 0.75."""
    from scipy.special import betainc

    if (count := len(fitted)) < 8:
        return False
    ranks = (_ranks(values) for values in (fitted, new))
    correlation = np.median(np.mean(next(ranks) * next(ranks), axis=0))
    chance = betainc(count / 2 - 1, 0.5, max(1 - correlation**2, 0))
    return bool(correlation > _SAME_RANKS and chance < _BY_CHANCE)


def _ranks(values: Spectra) -> np.ndarray:
    """Standardised in each band. Equal values share a rank."""
    ranks = np.sign(values[:, None] - values).sum(axis=1)
    return ranks / np.maximum(ranks.std(axis=0), 1e-9)


def _matching(own: Sequence[np.ndarray], wanted: Sequence[np.ndarray]) -> Change:
    """From each band's centre and spread. One without a spread is only moved."""
    known = (own[1] > 0) & (wanted[1] > 0)
    gain = np.divide(wanted[1], own[1], out=np.ones(len(known)), where=known)
    return Change(gain, wanted[0] - gain * own[0], "bands")


def _lights(target: Radiometry, spectra: Spectra) -> list[Change]:
    """A gain and an offset, each linear over the bands, by iterated closest points.

    Each spectrum is drawn toward its own nearest point, so the mix of cover does not matter. Those
    points serve as instruments: least squares would shrink the gain, to shrink the noise with it.
    """
    level = np.abs(target.mean).mean()
    lines = np.vander(np.linspace(-1, 1, len(target.mean)), 2, increasing=True)

    def terms(values: Spectra) -> np.ndarray:
        """What each of the four unknowns adds to each point: ``(pixels, components, 4)``."""
        gains = [values * line @ target.axes for line in lines.T]
        return np.stack(np.broadcast_arrays(*gains, *(level * lines.T @ target.axes)), axis=-1)

    own, origin, changes = terms(spectra), target.mean @ target.axes, []
    ratio = level / max(np.abs(spectra.mean(axis=0)).mean(), 1e-30)
    for unknowns in np.outer([1, ratio], [1, 0, 0, 0]):
        for _ in range(_STEPS):
            index, distances = target.nearest(own @ unknowns - origin)
            near = distances <= np.quantile(distances, 0.8)  # the others may be new materials
            points = target.points[index[near]]
            instruments = terms(target.restored(points)).reshape(-1, 4).T
            system = instruments @ own[near].reshape(-1, 4), instruments @ (points + origin).ravel()
            unknowns = np.linalg.lstsq(*system, rcond=None)[0]
        changes.append(Change(lines @ unknowns[:2], level * lines @ unknowns[2:], "light"))
    return [own for own in changes if own.even]
