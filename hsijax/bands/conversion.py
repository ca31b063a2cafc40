"""Read any scene in a model's bands: as it is, by picking bands, or by resampling them."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hsijax.bands.survey import Bands, Masked, complete, runs, survey
from hsijax.errors import InputError, listing, warn
from hsijax.ops.spectral_response import LEAST_COVER, response_matrix
from hsijax.scene import Scene
from hsijax.scene.band_names import band_number, matching_keys
from hsijax.scene.wavelengths import known_widths

_SAME_BAND = 0.05  # of a band's width
_COARSE = 2.05  # times as wide as the model's, from which bands have lost its detail
_CHIP = 64 * 64  # pixels
_PART = 256  # of the model's bands at a time: 10,000 by 10,000 would take gigabytes
REFIT = "Fit again with this cube as the first of the cubes, so that it sets the model's bands."


class BadBandsError(InputError):
    """A scene marks some of the model's ``bands`` as bad."""

    bands: Sequence[int] = ()  # indices among all of the fitted scene's


class Conversion(NamedTuple):
    """Call it on a scene's values. With nothing to change, it returns that very array."""

    picked: np.ndarray  # of the scene's bands
    matrix: np.ndarray | None = None  # resamples those

    def __call__(self, values: np.ndarray) -> Masked:
        whole = np.array_equal(self.picked, np.arange(values.shape[-1]))
        image = values if whole else values.take(self.picked, axis=-1)
        return Masked(image if self.matrix is None else image @ self.matrix.T, complete(image))


def conversion_to(bands: Bands, scene: Scene, sample: np.ndarray) -> Conversion:
    """Refuses a scene that cannot give ``bands``."""
    found, picked = survey(scene, sample), same_bands(bands, scene)
    if picked is None or _lacks(bands, sample, picked, found.dead):
        return Conversion(*_resampling(bands, scene, found.bands.kept, found.dead))
    if marked := (np.intersect1d(picked, scene.bad_bands) + 1).astype(int).tolist():
        error = BadBandsError(
            f"`drop_bands` leaves out bands {runs(marked)} of {scene.name}, and the model needs "
            "them. Fit the model again with that `drop_bands`."
            if np.isin(picked, scene.unwanted_bands).any()
            else f"{scene.name} marks bands {runs(marked)} as bad, and the model needs them. "
            f"{REFIT} If they are sound, take them off the file's list of bad bands."
        )
        error.bands = bands.kept[np.isin(picked, scene.bad_bands)].tolist()
        raise error
    by_name = bands.wavelengths is None or scene.wavelengths is None
    if by_name and not np.array_equal(picked, bands.kept):
        warn(
            f"{scene.name} has its bands in other places than the model. They are matched by name."
        )
    return Conversion(picked)


def same_bands(bands: Bands, scene: Scene) -> np.ndarray | None:
    """The scene's own band for each of the model's, if it has them all."""
    if bands.wavelengths is None or scene.wavelengths is None:
        return _by_name(bands, scene)
    widths = np.full(len(bands.kept), 10.0) if bands.widths is None else bands.widths
    nearest = np.array([np.abs(scene.wavelengths - c).argmin() for c in bands.wavelengths])
    # Where detectors overlap, wavelengths repeat, so the same place is tried first.
    orders = ([bands.kept] if scene.bands == bands.total else []) + [nearest]
    own = known_widths(scene.wavelengths, scene.widths)
    for picked in orders:
        finer = own is not None and np.median(own[picked] / widths) < 0.6
        close = (np.abs(scene.wavelengths[picked] - bands.wavelengths) <= _SAME_BAND * widths).all()
        if close and not (finer and scene.bands > bands.total):
            return picked
    return None


def _lacks(bands: Bands, sample: np.ndarray, picked: np.ndarray, dead: np.ndarray) -> bool:
    """A band may be constant in a small crop. It is lost only if that value is also unusual.

    A chip may lie wholly on unusual ground, so there only 0 and what would be clipped count.
    """
    suspect = np.isin(picked, dead)
    value = np.fmax.reduce(sample[..., picked[suspect]], axis=(0, 1))
    usual = (bands.low[suspect] <= value) & (value <= bands.high[suspect])
    if sample[..., 0].size <= _CHIP:
        usual |= (
            (bands.fences[0][suspect] < value) & (value < bands.fences[1][suspect]) & (value != 0)
        )
    return not usual.all()


def _by_name(bands: Bands, scene: Scene) -> np.ndarray | None:
    """Or else by position. Refuses names that show the bands to be others than the model's."""
    by_position = bands.kept if scene.bands == bands.total else None
    if not (bands.names and (keys := matching_keys(scene.band_names, bands.names))):
        return by_position
    own, wanted = keys
    places = {name: k for k, name in enumerate(own)}
    if _only_count(scene.band_names, range(scene.bands)) or len(places) != scene.bands:
        return by_position
    missing = [name for name, key in zip(bands.names, wanted, strict=True) if key not in places]
    if missing:
        if _only_count(bands.names, bands.kept) and not _are_default(scene.band_names):
            return by_position
        raise InputError(
            f"{scene.name} has no band named {listing(missing)}, which the model was fitted on. "
            f"Its bands are {listing(scene.band_names)}. If only the names differ, rename them, "
            "or give `wavelengths` both when fitting and here."
        )
    return np.array([places[name] for name in wanted])


def _are_default(names: Sequence[str]) -> bool:
    return all(re.fullmatch(r"(?i)band[ _]?\d+", name) for name in names)


def _only_count(names: Sequence[str], indices: Iterable[int]) -> bool:
    """`Band 1`, `Band 2` and so on say nothing of which bands they are."""
    return _are_default(names) and [*map(band_number, names)] == [k + 1 for k in indices]


def _resampling(
    bands: Bands, scene: Scene, usable: np.ndarray, empty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    wanted = known_widths(bands.wavelengths, bands.widths)
    own = known_widths(scene.wavelengths, scene.widths)
    if bands.wavelengths is None or wanted is None or scene.wavelengths is None or own is None:
        problem = f"The model was fitted on {bands.total} bands but {scene.name} has {scene.bands}"
        if scene.bands == bands.total:
            needed = np.intersect1d(bands.kept, empty) + 1
            problem = f"The model needs bands {runs(needed.tolist())}, where {scene.name} is empty"
        remedy = "The cube has none: give them with `wavelengths`."
        if wanted is None:
            remedy = "The model has none: fit it again with `wavelengths`, or fit one on this cube."
        raise InputError(f"{problem}, and resampling needs the wavelengths of both. {remedy}")
    centres, widths = scene.wavelengths[usable], own[usable]
    matrix = np.empty((len(bands.kept), len(usable)), np.float32)
    covered = np.empty(len(matrix))
    for part in (slice(k, k + _PART) for k in range(0, len(matrix), _PART)):
        targets = bands.wavelengths[part], wanted[part]
        matrix[part], covered[part] = response_matrix(centres, widths, *targets)
    if len(missed := bands.wavelengths[covered < LEAST_COVER]):
        raise InputError(
            f"{scene.name} ({centres.min():.0f} to {centres.max():.0f} nm) does not cover "
            f"{len(missed)} of the model's {len(covered)} bands: "
            f"{runs(missed, 3 * np.median(wanted))} nm. {REFIT}"
        )
    given = matrix @ widths.astype(np.float32)  # the width of the scene's bands there
    if (coarse := given > _COARSE * wanted).mean() > 0.25:
        raise InputError(
            f"{scene.name} has bands about {np.median(given[coarse]):.3g} nm wide where the "
            f"model's are {np.median(wanted[coarse]):.3g} nm, so it lacks detail that the "
            f"model relies on. {REFIT}"
        )
    warn(f"{scene.name} has other bands than the model, and was resampled to them.")
    used = matrix.any(axis=0)
    return usable[used], matrix[:, used]
