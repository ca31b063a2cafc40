"""A data set of chips: small images with a mask each, split into three parts."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import mode
from typing import NamedTuple, Self

import numpy as np

from hsijax.bands.fill import sample_without_fill
from hsijax.bands.survey import runs
from hsijax.errors import InputError, listing, own_warnings, warn
from hsijax.pipeline.cubes import Cube, GivenLabels, of_each, opened, own_labels
from hsijax.scene import Georeference, Labels, Scene, Window
from hsijax.scene.band_names import matching_keys
from hsijax.scene.identity import with_one_numbering
from hsijax.scene.overlaps import overlapping

Pair = tuple[Cube, GivenLabels]

_REMEDY = "Export those like the others, or move them out of the folder."


class Chip(NamedTuple):
    cube: Cube
    mask: GivenLabels
    labels: int  # how many pixels its mask labels
    #: Of a test chip, the pixels that a training or validation chip holds too. They are not scored.
    seen: Labels | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Chips:
    """``fit``, ``sweep`` and ``write_maps`` take it in place of a scene and its labels."""

    name: str
    train: list[Chip]
    validation: list[Chip]  #: they only stop training, choose settings and calibrate
    test: list[Chip]  #: no pixel of theirs reaches a fit, unless ``transductive``
    #: The test chips' spectra join the sample that views are fitted on. Their labels never do.
    transductive: bool
    dropped: list[int]  #: the indices of bands that are bad, empty or constant in the fitted chips
    checksums: tuple[str, str]  #: of all images, and of all masks

    @classmethod
    def of(
        cls,
        train: Sequence[Pair],
        validation: Sequence[Pair] = (),
        test: Sequence[Pair] = (),
        *,
        name: str = "the chips",
        transductive: bool = False,
    ) -> Self:
        """From pairs of a cube and its labels, in any form that ``fit`` takes.

        Every chip is read once, and all that cannot be used are named in one error.
        """
        pairs = [*train, *validation, *test]
        roles = [0] * len(train) + [1] * len(validation) + [2] * len(test)
        read = of_each("Checking the chips", lambda k: _survey(*pairs[k], k), range(len(pairs)))
        if empty := [own.name for own in read if own.empty]:
            warn(f"These chips hold no data, and are left out: {listing(empty)}.")
        kept = [(role, own) for role, own in zip(roles, read, strict=True) if not own.empty]
        first, second, last = ([own for role, own in kept if role == k] for k in range(3))
        _check_classes(first, second, last, name)
        fitted = [own for own in first + second if own.chip.labels]
        _require_same_bands(first + second + last)
        dropped = _useless_bands(fitted, last, name)
        sums = np.array([(role, *own.checksums) for role, own in kept])
        images, masks = (f"{zlib.crc32(sums[:, [0, k]].tobytes()):08x}" for k in (1, 2))
        parts = [own.chip for own in first], [own.chip for own in second], _with_seen(last, fitted)
        return cls(name, *parts, transductive, dropped, (images, masks))

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(getattr(self, k))} {k}" for k in ("train", "validation", "test"))
        return f"Chips({self.name!r}, {sizes})"


class _Survey(NamedTuple):
    """What is kept of a chip once it is closed."""

    chip: Chip
    name: str
    shape: tuple[int, int]
    place: Georeference
    ranges: np.ndarray  # the least and the most of each band; NaN if it is empty or marked as bad
    band_names: tuple[str, ...]
    centres: tuple[float, ...]  # to a nanometre, if they are known
    classes: Labels  # one pixel of each
    checksums: tuple[int, int]

    @property
    def bands(self) -> int:
        return self.ranges.shape[1]

    @property
    def empty(self) -> bool:
        return not np.fmin.reduce(self.ranges[0]) < np.fmax.reduce(self.ranges[1])


def _survey(cube: Cube, mask: GivenLabels, place: int) -> _Survey:
    with own_warnings(quiet=True):  # fitting and scoring read it again
        scene = opened(cube, place)
        labels = own_labels(mask, scene)
    if labels is None:
        raise InputError(f"{scene.name} has no mask. Give one, or leave the chip out.")
    sample = sample_without_fill(scene).sample.reshape(-1, scene.bands)
    ranges = np.stack([np.fmin.reduce(sample), np.fmax.reduce(sample)])
    ranges[:, list(scene.bad_bands)] = np.nan
    centres = () if scene.wavelengths is None else tuple(np.round(scene.wavelengths).tolist())
    return _Survey(
        Chip(cube, mask, len(labels)),
        scene.name,
        scene.shape,
        scene.georeference,
        ranges,
        tuple(scene.band_names),
        centres,
        labels.take(np.sort(np.unique(labels.ids, return_index=True)[1])),
        checksums=(zlib.crc32(sample.tobytes()), zlib.crc32(labels.claims.tobytes())),
    )


def _check_classes(
    train: list[_Survey], validation: list[_Survey], test: list[_Survey], name: str
) -> None:
    parts = [[own.classes for own in part if own.chip.labels] for part in (train, validation, test)]
    numbered = iter(with_one_numbering([own for part in parts for own in part]))
    taught, _, tested = (
        {k: own.name_of(k) for own in islice(numbered, len(part)) for k in own.counts}
        for part in parts
    )
    if len(taught) < 2:
        held = f"only {listing(taught.values())}" if taught else "no label"
        raise InputError(
            f"The training masks of {name} hold {held}, and a map needs two classes. If 0 is a "
            "class, give `unlabelled=[-1]`."
        )
    if test and not tested:
        warn(f"The test masks of {name} hold no label, so nothing is scored.")
    if untaught := [title for k, title in tested.items() if k not in taught]:
        warn(
            f"{name} has {listing(untaught)} in its test masks, but in no training mask. Those "
            "pixels are mapped wrong, and such a class has an IoU of 0."
        )


def _require_same_bands(read: list[_Survey]) -> None:
    """As most have. A chip that states no wavelengths or names is taken to have the others'."""
    bands = mode(own.bands for own in read)
    alike = [own for own in read if own.bands == bands]
    centres = mode([own.centres for own in alike if own.centres] or [()])
    names = mode(own.band_names for own in alike)

    def fault(own: _Survey) -> str:
        if own.bands != bands:
            return f"{own.bands} bands"
        if own.centres:
            return "other wavelengths" * bool(np.abs(np.subtract(own.centres, centres)).max() > 1)
        keys = matching_keys(own.band_names, names)
        return "other names of bands" * bool(keys and keys[0] != keys[1])

    if faults := [f"{own.name} has {found}" for own in read if (found := fault(own))]:
        raise InputError(
            f"Most chips have the same {bands} bands, but {listing(faults, 20)}. {_REMEDY}"
        )


def _useless_bands(fitted: list[_Survey], test: list[_Survey], name: str) -> list[int]:
    """Those that most fitted chips lack, or that are constant in all. No chip may lack another."""
    least, most = np.stack([own.ranges for own in fitted], axis=1)
    useless = (np.isnan(least).mean(axis=0) >= 0.5) | (
        np.fmin.reduce(least) == np.fmax.reduce(most)
    )
    lacking = ((own, np.flatnonzero(np.isnan(own.ranges[0]) & ~useless)) for own in fitted + test)
    if faults := [f"{own.name} (bands {runs(lost + 1)})" for own, lost in lacking if len(lost)]:
        raise InputError(
            f"These chips lack bands that the others have, or mark them as bad: "
            f"{listing(faults, 20)}. {_REMEDY}"
        )
    if dropped := np.flatnonzero(useless).tolist():
        warn(f"{name}: dropped bands {runs(np.add(dropped, 1))} (bad, empty or constant).")
    return dropped


def _with_seen(test: list[_Survey], fitted: list[_Survey]) -> list[Chip]:
    """A test chip may be a copy of a fitted one, or overlap one on the ground."""
    copies, chips = {(own.shape, own.checksums[0]) for own in fitted}, []
    places = ([(own.place, own.shape) for own in part] for part in (test, fitted))
    for own, near in zip(test, overlapping(*places), strict=True):
        seen = np.full(own.shape, (own.shape, own.checksums[0]) in copies)
        # On the very same grid, other values mean another date, or a place that is only a stand-in.
        for other in (fitted[k] for k in near if fitted[k].place != own.place):
            seen |= _shared(opened(own.chip.cube, 0), opened(other.chip.cube, 0))
        labels = Labels.from_array(seen, name="the training or validation chips")
        chips.append(own.chip._replace(seen=labels or None))
    if names := [own.name for own, chip in zip(test, chips, strict=True) if chip.seen]:
        warn(
            f"These test chips share pixels with training or validation chips: {listing(names)}. "
            "The shared pixels are not scored."
        )
    return chips


def _shared(scene: Scene, other: Scene) -> np.ndarray:
    """A mask of the pixels that lie in the ``other`` scene too, with the same spectrum."""
    grid, theirs = scene.georeference.transform, other.georeference.transform
    assert grid and theirs
    cols, rows = np.floor((~theirs @ grid) @ tuple(scene.window.centres().T)).astype(int)
    shared = Window(0, 0, *other.shape).holds(rows, cols)
    own = scene.read_pixels(*np.divmod(np.flatnonzero(shared), scene.cols))
    shared[shared] = np.isclose(
        own, other.read_pixels(rows[shared], cols[shared]), equal_nan=True
    ).all(axis=1)
    return shared.reshape(scene.shape)
