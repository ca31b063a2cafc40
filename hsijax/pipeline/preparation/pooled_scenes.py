"""Read several scenes for one fit: in the bands of the first, and with one pooled sample."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from hsijax.bands.conversion import BadBandsError, Conversion, conversion_to
from hsijax.bands.fill import Sampled, sample_without_fill
from hsijax.bands.outliers import USUAL, Allowance
from hsijax.bands.sample import is_small, pixel_budget, places_in, stacked, windows_of
from hsijax.bands.survey import Bands, complete, differing, percentiles, survey, warn_of
from hsijax.bands.units import check_correction, is_far
from hsijax.errors import InputError, listing, warn
from hsijax.pipeline.chips import Chips
from hsijax.pipeline.cubes import (
    Cube,
    GivenLabels,
    check_shared,
    labels_for,
    of_each,
    one_each,
    opened,
)
from hsijax.pipeline.preparation.prepared_scene import PLACES, PreparedScenes
from hsijax.pipeline.preparation.scene_list import SceneList
from hsijax.pipeline.preparation.tile_layout import enough
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Georeference, Labels, Scene, Window
from hsijax.scene.identity import with_one_numbering
from hsijax.scene.overlaps import overlapping
from hsijax.scene.shared_labels import joined_labels
from hsijax.splits import thin

_OTHER_UNITS = 50  # times as bright: more than ground differs, and less than per cent make
_Pool = list[tuple[float, np.ndarray]]  # windows of the scenes' samples, each after its turn


class _Member(NamedTuple):
    """What is kept of a scene with labels, once it is closed."""

    place: int
    checksum: int  # of its values and labels, by which it is placed among the others
    name: str
    shape: tuple[int, int]
    conversion: Conversion
    labels: list[Labels | None]  # training, then validation
    level: float
    georeference: Georeference
    places: np.ndarray  # of some of its pixels with data


def pool_scenes(
    cubes: Sequence[Cube],
    labels: GivenLabels,
    validation: GivenLabels,
    recipe: Recipe,
    bad: Sequence[int] = (),
    *,
    chips: bool = False,
) -> tuple[PreparedScenes, Labels, Labels | None]:
    """Every cube is checked before any is refused. Those without labels take no further part.

    It gives the scenes, and their training and validation labels. The first cube gives the bands,
    without those that later cubes mark as ``bad``. Where files number their classes differently,
    the ids may also depend on the cubes' order. The fit does not.

    Of ``chips``, the bands have been checked together, as one chip is too small to judge them by.
    Every chip that is given joins the sample.
    """
    seed, members = recipe.fitting.feature_seed, list[_Member]()
    sources = [one_each(own, len(cubes)) for own in (labels, validation)]
    first, pool, marked = list[tuple[str, Bands]](), _Pool(), set[int]()

    def labels_of(place: int, scene: Scene) -> list[Labels | None]:
        return [labels_for(source[place], scene, recipe) for source in sources]

    def take(place: int) -> None:
        scene = opened(cubes[place], place)
        sampled = sample_without_fill(scene, seed=seed)
        sampled.warn()
        own = None
        if not first:
            own = labels_of(place, scene)
            found = _bands_of_chip(sampled, bad) if chips else _bands_of_first(sampled, own, bad)
            first.append((scene.name, found))
        try:
            conversion = conversion_to(first[0][1], sampled.scene, sampled.sample)
        except BadBandsError as error:
            marked.update(error.bands)
            return
        own = own or labels_of(place, scene)  # a fault in its bands comes before one in its labels
        if not (any(own) or chips):
            return
        sample = _values(conversion, sampled.sample)
        _require_one_correction(first[0][1], scene, sample)
        checksum = zlib.crc32(sample[::16].tobytes())
        checksum = zlib.crc32(own[0].flat.tobytes(), checksum) if own[0] else checksum
        if any(own):
            places = places_in(complete(sample), sampled.windows, PLACES // 4)
            facts = float(np.nanmean(np.abs(sample))), scene.georeference, places
            known = place, checksum, scene.name, scene.shape
            members.append(_Member(*known, conversion, own, *facts))
        pixels = min(pixel_budget(scene) // 4, enough([m.shape for m in members]))
        rng = np.random.default_rng([seed, checksum])
        pool[:] = _pooled(pool, windows_of(scene, sample), pixels, rng)

    try:
        of_each("Reading the cubes", take, range(len(cubes)))
    except InputError as error:
        if not first or "model" not in str(error):
            raise
        hint = f"The model's bands are those of {first[0][0]}, which comes first."
        raise InputError(f"{error}\n{hint}") from None
    if marked:
        return pool_scenes(cubes, labels, validation, recipe, [*bad, *marked], chips=chips)
    for source in sources:
        check_shared(source)
    if not any(member.labels[0] for member in members):
        raise InputError(
            f"None of the {len(cubes)} cubes has a training label. The labels may be those of "
            "cubes that were not given."
        )
    _require_one_unit(members)
    _warn_of_shared_ground(members)
    members = sorted(_with_one_numbering(members), key=lambda member: member.checksum)
    scenes = _listed(members, first[0][1], cubes, seed)
    sample = stacked([window for _, window in pool])
    low, high = percentiles(sample.reshape(-1, sample.shape[-1]))
    bands = replace(first[0][1], low=low, high=high)
    prepared = _prepared(scenes, bands, sample, _places(members, scenes), seed, USUAL)
    return prepared, *_joined_labels(members, scenes)


def pool_chips(chips: Chips, recipe: Recipe) -> tuple[PreparedScenes, Labels, Labels | None]:
    """``pool_scenes`` of the training and validation chips."""
    train, held = ([own for own in part if own.labels] for part in (chips.train, chips.validation))
    cubes = [own.cube for own in train + held + chips.test * chips.transductive]
    labels = [own.mask for own in train] + [None] * (len(cubes) - len(train))
    validation = [None] * len(train) + [own.mask for own in held]
    validation += [None] * (len(cubes) - len(validation))
    return pool_scenes(cubes, labels, validation, recipe, chips.dropped, chips=True)


def _prepared(
    scenes: SceneList,
    bands: Bands,
    sample: np.ndarray,
    places: np.ndarray,
    seed: int,
    allowance: Allowance,
) -> PreparedScenes:
    again = partial(_prepared, scenes, bands, sample, places, seed)
    return PreparedScenes(scenes, bands, sample.copy(), places, seed, allowance, again)


def _pooled(pool: _Pool, windows: list[np.ndarray], pixels: int, rng: np.random.Generator) -> _Pool:
    """With another scene's windows, within so many pixels. Each gives one before any a second."""
    turns = rng.permutation(len(windows)) + rng.random()
    pool = sorted([*pool, *zip(turns, map(np.copy, windows), strict=True)], key=itemgetter(0))
    sizes = np.cumsum([len(own) for _, own in pool]) * max(own.shape[1] for _, own in pool)
    return pool[: max(np.sum(sizes <= pixels), 1)]


def _bands_of_first(
    sampled: Sampled, labelled: Sequence[Labels | None], bad: Sequence[int]
) -> Bands:
    """Without the ``bad`` ones. A band in which labelled pixels differ is not constant."""
    scene = replace(sampled.scene, bad_bands=(*sampled.scene.bad_bands, *bad))
    found, varying = survey(scene, sampled.sample), list[int]()
    for labels in filter(None, labelled) if found.constants and not is_small(scene) else ():
        some = labels.take(thin(labels.ids, pixel_budget(scene)))
        odd = differing(found.constants, scene.read_pixels(some.rows, some.cols))
        varying += compress(found.constants, odd.sum(axis=0))
    found = survey(scene, sampled.sample, varying) if varying else found
    warn_of(found, scene)
    return found.bands


def _bands_of_chip(sampled: Sampled, bad: Sequence[int]) -> Bands:
    """All but the ``bad`` ones, with a range in which any value is usual."""
    scene = replace(sampled.scene, bad_bands=tuple(bad))
    found = survey(scene, sampled.sample, range(scene.bands)).bands
    return replace(found, low=found.low - np.inf, high=found.high + np.inf)


def _require_one_correction(bands: Bands, scene: Scene, sample: np.ndarray) -> None:
    """Without a white scan, values do not show whether one was made."""
    if bands.correction != scene.correction:
        pixels, white = sample[complete(sample)], "white" in f"{bands.correction}{scene.correction}"
        check_correction(bands, scene, pixels, alike=white and not is_far(bands, pixels))


def _values(conversion: Conversion, values: np.ndarray) -> np.ndarray:
    image, valid = conversion(values)
    image[~valid] = np.nan
    return image


def _ground(labels: Labels, place: Georeference) -> np.ndarray:
    """A number for the place of each label."""
    assert place.transform
    centres = np.stack(place.transform @ (labels.cols + 0.5, labels.rows + 0.5), axis=1)
    return np.unique(np.floor(centres / abs(place.transform.determinant) ** 0.5 + 0.25) @ [1, 1j])


def _places(members: list[_Member], scenes: SceneList) -> np.ndarray:
    """On the labels' grid, from each member by its area."""
    parts = (
        member.places[: -(-PLACES * extent.rows * extent.cols // scenes.pixels)] + extent[:2]
        for member, extent in zip(members, scenes.extents, strict=True)
    )
    return np.concatenate(list(parts))


def _require_one_unit(members: list[_Member]) -> None:
    """Scenes with labels are fitted as they are."""
    dark, bright = (pick(members, key=lambda member: member.level) for pick in (min, max))
    if bright.level > _OTHER_UNITS * dark.level:
        raise InputError(
            f"The values of {bright.name} are about {bright.level:.3g}, and those of {dark.name} "
            f"{dark.level:.3g}, so their units differ. Export both in the same units, or give "
            "labels only for cubes of one kind: the others are then aligned to those."
        )


def _warn_of_shared_ground(members: list[_Member]) -> None:
    labelled = [(member, labels) for member in members if (labels := member.labels[0])]
    placed = [(member.georeference, member.shape) for member, _ in labelled]
    near = [len(others) > 1 for others in overlapping(placed, placed)]
    grounds = [(m.name, _ground(labels, m.georeference)) for m, labels in compress(labelled, near)]
    places, counts = np.unique(np.concatenate([[], *(g for _, g in grounds)]), return_counts=True)
    if len(shared := places[counts > 1]):
        names = listing((name for name, own in grounds if np.isin(own, shared).any()), 4)
        apart = sum(len(labels) for _, labels in compress(labelled, np.logical_not(near)))
        warn(
            f"{len(shared):,} of the {len(places) + apart:,} labelled places lie in more than one "
            f"cube ({names}). One can train while another is scored, so the estimate is too high "
            "there."
        )


def _listed(members: list[_Member], bands: Bands, cubes: Sequence[Cube], seed: int) -> SceneList:
    def open_member(index: int) -> Scene:
        member = members[index]
        own = sample_without_fill(opened(cubes[member.place], member.place), seed=seed).scene

        def read(window: Window) -> np.ndarray:
            values = np.zeros((*window.shape, bands.total), np.float32)
            values[..., bands.kept] = _values(member.conversion, own.read(window))
            return values

        return Scene(member.name, *member.shape, bands.total, read)

    name = f"the set of {len(members)} cubes" if members[1:] else members[0].name
    return SceneList(name, [m.shape for m in members], open_member, [m.place for m in members])


def _with_one_numbering(members: list[_Member]) -> list[_Member]:
    numbered = iter(with_one_numbering([own for m in members for own in m.labels if own]))
    return [
        m._replace(labels=[next(numbered) if own else None for own in m.labels]) for m in members
    ]


def _joined_labels(members: list[_Member], scenes: SceneList) -> tuple[Labels, Labels | None]:
    parts: list[list[tuple[Labels, Window]]] = [[], []]
    for member, extent in zip(members, scenes.extents, strict=True):
        for part, own in zip(parts, member.labels, strict=True):
            part += [(own, extent)] if own else []
    train = joined_labels(parts[0], scenes.grid, "the set of labels")
    if not parts[1]:
        return train, None
    return train, joined_labels(parts[1], scenes.grid, "the set of validation labels")
