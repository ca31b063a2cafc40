"""Read any scene in a model's bands: as it is, by picking bands, or by resampling them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsijax.bands.survey import Bands, Masked, complete, runs, survey
from hsijax.errors import InputError, listing, warn
from hsijax.ops.resampling import LEAST_COVER, response_matrix
from hsijax.scene import Scene
from hsijax.scene.band_names import band_number, comparable
from hsijax.scene.wavelengths import known_widths

_SAME_BAND = 0.05  # of a band's width


class Conversion(NamedTuple):
    """Call it on a scene's values. With nothing to change, it returns that very array."""

    picked: np.ndarray  # of the scene's bands
    matrix: np.ndarray | None = None  # resamples those

    def __call__(self, values: np.ndarray) -> Masked:
        whole = np.array_equal(self.picked, np.arange(values.shape[-1]))
        image = values if whole else values.take(self.picked, axis=-1)
        return Masked(image if self.matrix is None else image @ self.matrix.T, complete(image))


def conversion_to(bands: Bands, scene: Scene, sample: np.ndarray) -> Conversion:
    """Refuses a scene that cannot give ``bands``. ``sample`` is its ``sample_image``."""
    found, picked = survey(scene, sample), same_bands(bands, scene)
    if picked is None or _lacks(bands, sample, picked, found.dead):
        return Conversion(*_resampling(bands, scene, found.bands.kept, found.dead))
    if marked := (np.intersect1d(picked, scene.bad_bands) + 1).astype(int).tolist():
        warn(
            f"{scene.name} marks bands {runs(marked)} as bad, but the model needs them and uses "
            f"them."
        )
    return Conversion(picked)


def same_bands(bands: Bands, scene: Scene) -> np.ndarray | None:
    """The scene's own band for each of the model's, if it has them all."""
    if bands.wavelengths is None or scene.wavelengths is None:
        return _by_name(bands, scene)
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


def _lacks(bands: Bands, sample: np.ndarray, picked: np.ndarray, dead: np.ndarray) -> bool:
    """A band may be constant in a small crop. It is lost only if that value is also unusual."""
    suspect = np.isin(picked, dead)
    value = np.fmax.reduce(sample[..., picked[suspect]], axis=(0, 1))
    return not ((bands.low[suspect] <= value) & (value <= bands.high[suspect])).all()


def _by_name(bands: Bands, scene: Scene) -> np.ndarray | None:
    """Or else by position. Names that only count the bands say nothing of which they are."""
    by_position = bands.kept if scene.bands == bands.total else None
    own, wanted = ([*map(comparable, names)] for names in (scene.band_names, bands.names))
    if not {*own} & {*wanted}:  # then `SR_B4` may still be `B4`
        own, wanted = (
            [f"b{band_number(n) or 0:g}" for n in names]
            for names in (scene.band_names, bands.names)
        )
    places = {name: k for k, name in enumerate(own)}
    counted = own == [f"b{k + 1}" for k in range(scene.bands)]
    default = counted and scene.band_names[0].lower().startswith("band")
    distinct = len(places) == scene.bands and len({*wanted}) == len(wanted)
    if default or not distinct or not places.keys() & {*wanted}:
        return by_position
    missing = [name for name, key in zip(bands.names, wanted, strict=True) if key not in places]
    if missing and by_position is not None:
        warn(
            f"{scene.name} has no band named {listing(missing)}, which the model was fitted on. "
            "Bands were matched by position: unless they are the same, the map is wrong."
        )
    if missing:
        return by_position
    picked = np.array([places[name] for name in wanted])
    if np.array_equal(picked, bands.kept) and (counted or by_position is not None):
        return by_position
    warn(
        f"{scene.name} has its bands in other places than the model, so they were matched by name."
    )
    return picked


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
