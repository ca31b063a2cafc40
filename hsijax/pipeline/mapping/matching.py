"""Read any scene in a model's bands: as it is, by picking bands, or by resampling them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.io.bands.fill import sample_without_fill
from hsijax.io.bands.survey import Bands, Masked, complete, runs, survey
from hsijax.io.bands.wavelengths import known_widths
from hsijax.ops.resampling import LEAST_COVER, response_matrix
from hsijax.pipeline.model import Model, witnesses
from hsijax.scene import Scene, Window

_SAME_BAND = 0.05  # of a band's width


class Matched(NamedTuple):
    scene: Scene
    read: Callable[[Window], Masked]
    fitted: bool  # it is the scene that the model was fitted on


def match(model: Model, scene: Scene) -> Matched:
    bands, sampled = model.bands, sample_without_fill(scene, seed=model.recipe.fitting.feature_seed)
    scene, sample = sampled.scene, sampled.sample
    sampled.warn()
    if _is_fitted(model, scene):
        return Matched(scene, lambda window: bands.read(scene, window), True)
    found = survey(scene, sample)
    picked, matrix = _same_bands(bands, scene), None
    if picked is None or _lacks(bands, sample, picked, found.dead):
        picked, matrix = _resampling(bands, scene, found.bands.kept, found.dead)
    elif marked := (np.intersect1d(picked, scene.bad_bands) + 1).astype(int).tolist():
        warn(
            f"{scene.name} marks bands {runs(marked)} as bad, but the model needs them and uses "
            f"them."
        )

    def convert(values: np.ndarray) -> Masked:
        image = values.take(picked, axis=-1)
        return Masked(image if matrix is None else image @ matrix.T, complete(image))

    def read(window: Window) -> Masked:
        image, valid = convert(scene.read(window))
        return Masked(bands.clip(image, valid), valid)

    image, valid = convert(sample)
    _warn_if_far(bands, scene, image[valid])
    return Matched(scene, read, False)


def _is_fitted(model: Model, scene: Scene) -> bool:
    if scene.shape != model.labels.shape or scene.bands != model.bands.total:
        return False
    picked = _same_bands(model.bands, scene)
    found = model.bands.read_pixels(scene, witnesses(model.labels)).image[:, 0]
    same = np.allclose(found, model.witness_spectra, rtol=1e-5, atol=0)
    return same and picked is not None and np.array_equal(picked, model.bands.kept)


def _lacks(bands: Bands, sample: np.ndarray, picked: np.ndarray, dead: np.ndarray) -> bool:
    """A band may be constant in a small crop. It is lost only if that value is also unusual."""
    suspect = np.isin(picked, dead)
    value = np.fmax.reduce(sample[..., picked[suspect]], axis=(0, 1))
    return not ((bands.low[suspect] <= value) & (value <= bands.high[suspect])).all()


def _same_bands(bands: Bands, scene: Scene) -> np.ndarray | None:
    """The scene's own band for each of the model's, if it has them all."""
    if bands.wavelengths is None or scene.wavelengths is None:
        return bands.kept if scene.bands == bands.total else None
    widths = np.full(len(bands.kept), 10.0) if bands.widths is None else bands.widths
    gaps = np.abs(bands.wavelengths[:, None] - scene.wavelengths) / widths[:, None]
    # Where detectors overlap, wavelengths repeat, so the same place is tried first.
    orders = ([bands.kept] if scene.bands == bands.total else []) + [gaps.argmin(axis=1)]
    own = known_widths(scene.wavelengths, scene.widths)
    for picked in orders:
        finer = own is not None and np.median(own[picked] / widths) < 0.6
        close = (gaps[np.arange(len(picked)), picked] <= _SAME_BAND).all()
        if close and not (finer and scene.bands > bands.total):
            return picked
    return None


def _resampling(
    bands: Bands, scene: Scene, usable: np.ndarray, empty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    bands = replace(bands, widths=known_widths(bands.wavelengths, bands.widths))
    scene = replace(scene, widths=known_widths(scene.wavelengths, scene.widths))
    if (
        bands.wavelengths is None
        or bands.widths is None
        or scene.wavelengths is None
        or scene.widths is None
    ):
        problem = f"The model was fitted on {bands.total} bands but {scene.name} has {scene.bands}"
        if scene.bands == bands.total:
            needed = np.intersect1d(bands.kept, empty) + 1
            problem = f"The model needs bands {runs(needed.tolist())}, where {scene.name} is empty"
        remedy = "The cube has none: give them with --wavelengths."
        if bands.widths is None:
            remedy = "The model has none: fit it again with --wavelengths, or fit one on this cube."
        raise InputError(f"{problem}, and resampling needs the wavelengths of both. {remedy}")
    centres, widths = scene.wavelengths[usable], scene.widths[usable]
    matrix, covered = response_matrix(centres, widths, bands.wavelengths, bands.widths)
    if len(missed := bands.wavelengths[covered < LEAST_COVER]):
        raise InputError(
            f"{scene.name} ({centres.min():.0f} to {centres.max():.0f} nm) does not cover "
            f"{len(missed)} of the model's {len(covered)} bands: "
            f"{runs(missed, 3 * np.median(bands.widths))} nm. "
            "Fit the model again on a cube without those bands, or fit one on this cube."
        )
    coarse = np.median(matrix @ widths / bands.widths) > 2
    advice = "Check the map against some labels."
    if coarse:
        advice = "Its bands are much wider, so detail that the model relies on is lost."
    warn(f"{scene.name} has other bands than the model, and was resampled to them. {advice}")
    used = matrix.any(axis=0)
    return usable[used], matrix[:, used].astype(np.float32)


def _warn_if_far(bands: Bands, scene: Scene, pixels: np.ndarray) -> None:
    if not len(pixels):
        return
    low, middle, high = np.quantile(pixels[:: len(pixels) // 4096 + 1], [0.01, 0.5, 0.99], axis=0)
    slack = 0.25 * (bands.high - bands.low)
    outside = np.mean((middle < bands.low - slack) | (middle > bands.high + slack))
    size, fitted_size = (np.abs([a, b]).mean() for a, b in ((low, high), (bands.low, bands.high)))
    if outside > 0.25 or not fitted_size / 4 <= size <= 4 * fitted_size:
        warn(
            f"The values of {scene.name} (about {low.mean():.3g} to {high.mean():.3g}) lie far "
            f"from those that the model was fitted on ({bands.low.mean():.3g} to "
            f"{bands.high.mean():.3g}), so the map is likely wrong. Bring both to the same units "
            "and correction, or fit anew."
        )
