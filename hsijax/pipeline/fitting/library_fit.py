"""Fit to a spectral library. The cubes only say which bands there are."""

from collections.abc import Sequence

import jax
import numpy as np

from hsijax.bands.libraries import bands_with_widths, resampled
from hsijax.bands.survey import Bands, runs, warn_of
from hsijax.errors import InputError, listing
from hsijax.pipeline.cubes import Cube, of_each, opened
from hsijax.pipeline.model import Model
from hsijax.pipeline.novelty import LEAST_SQUARED, MOST_EACH, ReferencePixels
from hsijax.pipeline.radiometry import squared_between
from hsijax.pipeline.stage_calls import call, key_for
from hsijax.pipeline.views import FittedViews
from hsijax.recipes.choices import has_choice
from hsijax.recipes.recipe import Recipe, build_views, load_recipe
from hsijax.scene import Labels
from hsijax.scene.label_checks import listed
from hsijax.scene.library import Library
from hsijax.stage import Classifier, Examples, Pixels, Smoother, Tile, build

LIBRARY_RECIPE = "library"
UNCHECKED = (
    "The map was made from a spectral library, so no accuracy is known until the map is checked."
)
_LEAST_BANDS = 3
_NOVEL_ANGLE = 0.2  # radians from the likely classes' nearest spectra, past which a pixel is novel


def fit_library(cubes: Sequence[Cube], library: Library, recipe: Recipe, seed: int) -> Model:
    _check_recipe(recipe)
    name, bands = _usable_bands(cubes)
    labels, spectra, covered = resampled(library, bands)
    if covered.sum() < _LEAST_BANDS:
        assert bands.wavelengths is not None
        raise InputError(
            f"{library.name} ({runs(library.wavelengths, np.inf)} nm) covers {covered.sum()} of "
            f"the bands of {name} ({runs(bands.wavelengths, np.inf)} nm), and a map needs "
            f"{_LEAST_BANDS}. Check the wavelengths of both, and that no spectrum is mostly blank."
        )
    _check_classes(library.labels, labels)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-300)
    spectra, index = spectra.astype(np.float32), np.searchsorted(labels.classes, labels.ids)

    (view_name, view), *_ = views = build_views(recipe.tree["views"])
    classifier = build(Classifier, recipe.tree["classifier"])
    tile = Tile.of(np.ones((len(spectra), 1), bool), {view_name: spectra[:, None]})
    rows = np.arange(len(spectra), dtype=np.int32)
    train = Pixels._make([rows, 0 * rows, index.astype(np.int32), rows, rows >= 0])
    examples = Examples(train, Pixels._make(own[:0] for own in train), len(labels.classes))
    state = jax.device_get(call(classifier, "fit", key_for(seed, 0), tile, examples))

    means = [spectra[index == k].mean(axis=0) for k in range(len(labels.classes))]
    facts = {"name": library.name, "bands": int(covered.sum())}
    facts["lacks"] = runs(bands.kept[~covered] + 1) if not covered.all() else ""
    return Model(
        recipe=recipe,
        seed=seed,
        bands=_unclipped(bands, covered),
        views=views,
        fitted_views=FittedViews(dict.fromkeys([(), view], len(spectra[0])), {view: {}}),
        classifier=classifier,
        classifier_state=state,
        smoother=build(Smoother, recipe.tree["smoother"]),
        smoother_state={},
        temperature=1.0,
        labels=labels,
        witness_spectra=spectra[:1],
        record={
            "library": facts,
            "labels": {"given": len(library.labels), "trained": len(labels)},
            "made_up_ids": sorted(labels.made_up),
            "mean_spectra": [[float(f"{value:.5g}") for value in mean] for mean in means],
            "estimate": None,
            "withheld": UNCHECKED,
            "seconds": {},
        },
        exemplars=_references(view_name, spectra, index),
    )


def _check_recipe(recipe: Recipe) -> None:
    own, usual = recipe.tree, load_recipe(LIBRARY_RECIPE).tree
    same = all(own[key] == usual[key] for key in ("views", "smoother")) and not has_choice(own)
    if not same or own["classifier"]["kind"] != usual["classifier"]["kind"]:
        raise InputError(
            f"A spectral library is fitted by the recipe {LIBRARY_RECIPE}, and only the settings "
            "of its classifier can change. Leave out `recipe`, and any other `settings`."
        )


def _check_classes(given: Labels, usable: Labels) -> None:
    if lost := np.setdiff1d(given.classes, usable.classes).tolist():
        raise InputError(
            f"All spectra of {listed(given, lost)} in {given.name} are empty, so the map would "
            "lack that class. Mend them, or leave the class out with `unlabelled`."
        )
    if len(usable.classes) < 2:
        raise InputError(
            f"A map needs two classes, and {given.name} has only "
            f"{listing(map(given.name_of, usable.classes)) or 'none'}. Add spectra of another."
        )


def _usable_bands(cubes: Sequence[Cube]) -> tuple[str, Bands]:
    """The first cube's name, and those of its bands that no cube of the same sensor lacks."""

    def surveyed(place: int) -> tuple[str, Bands]:
        scene = opened(cubes[place], place)
        found = bands_with_widths(scene)
        if not place:
            warn_of(found, scene)
        return scene.name, found.bands

    (name, first), *others = of_each("Reading the cubes", surveyed, range(len(cubes)))
    kept = np.ones(len(first.kept), bool)
    for _, other in others:
        kept &= np.isin(first.kept, other.kept) | (other.total != first.total)
    return name, _unclipped(first, kept)


def _unclipped(bands: Bands, kept: np.ndarray) -> Bands:
    """Some of the bands, with any positive value as a usual one: a library has no units."""
    assert bands.wavelengths is not None and bands.widths is not None
    low, high = np.full((kept.sum(), 2), (1e-18, 1e18), np.float32).T
    return Bands(
        bands.total, bands.kept[kept], low, high, bands.wavelengths[kept], bands.widths[kept]
    )


def _references(view: str, spectra: np.ndarray, index: np.ndarray) -> ReferencePixels:
    """Of a large class, each next spectrum is the farthest from those before it."""
    each, chosen = min(np.bincount(index).max(), MOST_EACH), []
    for members in (spectra[index == k] for k in range(index.max() + 1)):
        picks, left = [0], np.full(len(members), np.inf)
        while len(picks) < each:
            left = np.minimum(left, squared_between(members, members[picks[-1:]])[:, 0])
            picks.append(int(left.argmax()))
        chosen.append(members[picks])
    centre, one = spectra.mean(axis=0), np.float32(1)
    state = {"centre": centre, "gain": one, "share": one, "points": np.stack(chosen, 1) - centre}
    state["spacing"] = np.zeros(len(chosen), np.float32)
    return ReferencePixels({view: state}, np.float32(np.log(_NOVEL_ANGLE**2 + LEAST_SQUARED) / 2))
