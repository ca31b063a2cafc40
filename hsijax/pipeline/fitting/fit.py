"""Fit a recipe to one or more scenes and their labels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.bands.outliers import Allowance
from hsijax.errors import DivergedError, InputError
from hsijax.inputs import labels_on
from hsijax.parallel.costs import within_memory
from hsijax.parallel.devices import require_devices
from hsijax.parallel.jobs import Placement
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.parallel.threads import one_blas_thread
from hsijax.pipeline.chips import Chips
from hsijax.pipeline.cubes import Cube, GivenLabels, are_several
from hsijax.pipeline.fitting.assembly import bare_model, finished_model
from hsijax.pipeline.fitting.fitter import Fitter
from hsijax.pipeline.fitting.library_fit import LIBRARY_RECIPE, fit_library
from hsijax.pipeline.fitting.plan import Trial, plans_for
from hsijax.pipeline.fitting.selection import select
from hsijax.pipeline.fitting.usable_labels import planned, usable_labels
from hsijax.pipeline.model import Model
from hsijax.pipeline.preparation.pooled_scenes import pool_chips, pool_scenes
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.pipeline.preparation.scene_cache import SceneCache, with_cache
from hsijax.pipeline.preparation.training_tile import TrainingTile
from hsijax.recipes.overrides import Overrides
from hsijax.recipes.recipe import DEFAULT_RECIPE, Recipe, RecipeLike, load_recipe
from hsijax.recipes.weights import refreshed
from hsijax.scene import Labels, Scene, as_scene
from hsijax.scene.library import Library
from hsijax.settings import check_seed

_REMEDY = "Use fewer labels or a smaller recipe, or in a sweep a lower `batch`."


class Outcome(NamedTuple):
    model: Model | DivergedError
    scores: np.ndarray | None = None  # the task's, at the labels to be scored; NaN if it diverged


def fit(
    scene: Scene | ArrayLike | Sequence[Cube] | Chips,
    labels: GivenLabels = None,
    recipe: RecipeLike = DEFAULT_RECIPE,
    *,
    seed: int = 0,
    validation_labels: GivenLabels = None,
    settings: Overrides = (),
    estimate: bool = True,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Model:
    """Fit ``recipe`` to a scene, or a ``(rows, cols, bands)`` array, and its labels.

    Args:
        scene: Or a list of several. Those given as paths, or as functions that open them, are
            open one at a time. The first sets the bands. To fit one scene again and again, give
            it as ``cached(scene)``. Or ``Chips``, which bring their own labels.
        labels: ``Labels``, or an array of class ids in which 0 is unlabelled. A multi-label
            recipe also takes ``MultiLabels``, or ``(rows, cols, classes)`` of 0 and 1.
            Objects of xarray's and GeoPandas's are placed as by ``read_labels``.
            For several scenes: one layer for all, or a list, which may also hold paths, ``None``,
            and functions of the scene. Classes are matched by name.
            Or a spectral ``Library``, for which the recipe is ``library``.
        recipe: A built-in name, a TOML file, or the same tree as a dict.
        seed: Of the folds and the classifier. The same seed gives the same model, on a GPU up
            to rounding.
        validation_labels: They only stop training and choose settings. Without them, training
            labels are held out for that.
        settings: Changes to the recipe by dotted key, such as ``{"smoother.sigma": 2}``.
        estimate: Whether to estimate the accuracy, as ``model.estimate``. A costly recipe pays
            with another fit, or if it stops early, with labels that it never trains on.
        memory: The budget of the whole process, such as ``"500MB"``.
        progress: Whether to show bars on standard error.
    """
    if isinstance(labels, Library) and recipe == DEFAULT_RECIPE:
        recipe = LIBRARY_RECIPE
    recipe, seconds = load_recipe(recipe, settings), dict[str, float]()
    placement = Placement(working_bytes(parse_memory(memory)))
    check_seed(seed)
    require_devices()
    if isinstance(scene, Chips) and (labels is not None or validation_labels is not None):
        raise InputError("Chips bring their own labels. Give only them, and `recipe` by its name.")
    if labels is None and not isinstance(scene, Chips):
        raise InputError("A fit needs `labels`. For a folder of chips, give read_chips(folder).")
    if isinstance(labels, Library):
        if validation_labels is not None:
            raise InputError("A fit to a library chooses nothing. Leave out `validation_labels`.")
        with bars.shown(progress):
            cubes: Any = scene if are_several(scene) else [scene]
            return fit_library(cubes, labels, recipe, seed)
    weights = refreshed(recipe)
    with bars.shown(progress):
        with bars.timed("reading", seconds), one_blas_thread():
            cache = SceneCache()
            if isinstance(scene, Chips):
                prepared, train, validation = pool_chips(scene, recipe)
            elif are_several(scene):
                prepared, train, validation = pool_scenes(scene, labels, validation_labels, recipe)
            else:
                plain, cache = with_cache(as_scene(scene))
                train, validation = _labels_on(plain, labels, validation_labels, recipe)
                cache.follow(weights)
                prepared = cache.prepared(plain, recipe.fitting.feature_seed)
            train, validation = usable_labels(prepared, recipe, train, validation)
        trial = Trial(recipe, train, validation, seed, estimate)
        model = fit_usable(prepared, trial, cache, placement, seconds)
    if isinstance(model, DivergedError):
        raise model
    return model


def fit_usable(
    prepared: PreparedScenes,
    trial: Trial,
    cache: SceneCache,
    placement: Placement,
    seconds: dict[str, float] | None = None,
) -> Model | DivergedError:
    """One trial with ``usable_labels``, on a tile of its own."""
    if trial.recipe.by_crops and (few := planned(prepared, trial.train)) is not trial.train:
        trial = replace(trial, train=few, every=trial.train)
    labelled = [trial.train, *filter(None, [trial.validation])]
    tile = TrainingTile.around(labelled, prepared, [trial.recipe], cache, placement)
    return fit_trials(tile, [trial], seconds=seconds)[0].model


def fit_trials(
    tile: TrainingTile,
    trials: Sequence[Trial],
    *,
    scored: Labels | None = None,
    seconds: dict[str, float] | None = None,
) -> list[Outcome]:
    """The one fit, for any number of trials on a tile. They share batches, and equal fits.

    With labels to be ``scored``, each outcome has its scores there. Its model then lacks what only
    a map needs, since a temperature changes no class.
    """
    alike: dict[Allowance, list[Trial]] = defaultdict(list)
    for trial in trials:
        alike[tile.prepared.allowance_for(trial.train, trial.validation)].append(trial)
    outcomes: dict[Trial, Outcome] = {}
    with within_memory("Even with one fit at a time, the work", _REMEDY):
        for allowance, own in alike.items():
            found = _fit_alike(Fitter(tile.allowing(allowance), seconds or {}), own, scored)
            outcomes.update(zip(own, found, strict=True))
    return [outcomes[trial] for trial in trials]


def _fit_alike(fitter: Fitter, trials: list[Trial], scored: Labels | None) -> list[Outcome]:
    chosen = select(fitter, trials, plans_for(fitter.tile, trials))
    if scored is None:
        return [Outcome(finished_model(fitter, own)) for own in chosen]
    scores = fitter.scores_at([own.fits[0] for own in chosen], *fitter.tile.locate(scored)[:2])
    return [*map(Outcome, (bare_model(fitter, own) for own in chosen), scores)]


def _labels_on(
    scene: Scene, labels: GivenLabels, validation: GivenLabels, recipe: Recipe
) -> tuple[Labels, Labels | None]:
    given = labels_on(labels, scene, multi_label=recipe.task.multi_label)
    train = recipe.task.suited(given, recipe.name)
    if validation is None:
        return train, None
    return train, recipe.task.suited(labels_on(validation, scene, like=given), recipe.name)
