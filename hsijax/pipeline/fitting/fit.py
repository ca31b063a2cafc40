"""Fit a recipe to one or more scenes and their labels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import DivergedError, warn
from hsijax.inputs import labels_on
from hsijax.ops.platforms import accelerated
from hsijax.parallel.devices import require_devices
from hsijax.parallel.jobs import Placement, placed
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.parallel.threads import one_blas_thread, side_by_side
from hsijax.pipeline.cubes import Cube, are_several
from hsijax.pipeline.fitting.estimate import estimate_of, scene_scores, temperature_of, withheld
from hsijax.pipeline.fitting.exemplars import exemplars_of
from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.fitting.joining import Joined, join
from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.pipeline.fitting.plan import make_plan
from hsijax.pipeline.fitting.prepared_scene import PreparedScene
from hsijax.pipeline.fitting.selection import select
from hsijax.pipeline.fitting.usable_labels import usable_labels, warn_of_plan
from hsijax.pipeline.model import Model, witnesses
from hsijax.pipeline.scene_cache import prepared_for_fit
from hsijax.recipes.overrides import Overrides
from hsijax.recipes.recipe import DEFAULT_RECIPE, Recipe, RecipeLike, load_recipe
from hsijax.scene import SEVERAL, Labels, Scene, as_scene
from hsijax.settings import check_seed
from hsijax.splits import thin
from hsijax.stage import State

_WORTH_PRUNING = 10**6  # pixels. On fewer, compiling for another set of views takes longer.


def fit(
    scene: Scene | ArrayLike | Sequence[Cube],
    labels: Labels | ArrayLike | Any,
    recipe: RecipeLike = DEFAULT_RECIPE,
    *,
    seed: int = 0,
    validation_labels: Labels | ArrayLike | Any = None,
    settings: Overrides = (),
    estimate: bool = True,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Model:
    """Fit ``recipe`` to a scene, or a ``(rows, cols, bands)`` array, and its labels.

    Args:
        scene: Or a list of several. Those given as paths, or as functions that open them, are
            open one at a time. The first sets the bands. To fit one scene again and again, give
            it as ``cached(scene)``.
        labels: ``Labels``, or an array of class ids in which 0 is unlabelled. A multi-label
            recipe also takes ``MultiLabels``, or ``(rows, cols, classes)`` of 0 and 1.
            Objects of xarray's and GeoPandas's are placed as by ``read_labels``.
            For several scenes: one layer for all, or a list, which may also hold paths, ``None``,
            and functions of the scene. Classes are matched by name.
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
    recipe, seconds, several = load_recipe(recipe, settings), dict[str, float](), are_several(scene)
    check_seed(seed)
    require_devices()
    with bars.shown(progress), placed(Placement(working_bytes(parse_memory(memory)))):
        with bars.timed("reading", seconds), one_blas_thread():
            read: Any = join if several else _alone
            prepared, train, validation, places = read(scene, labels, validation_labels, recipe)
            train, validation = usable_labels(prepared, recipe.task, train, validation)
            prepared = prepared.allowing(prepared.allowance_for(train, validation))
        labelled = filter(None, (train, validation))
        needs: Any = {"context": recipe.context, "neighbours": recipe.neighbours}
        mosaic = Mosaic(prepared, *labelled, **needs, padding=recipe.paddable)
        plan = make_plan(mosaic, recipe, train, validation, seed=seed, estimate=estimate)
        warn_of_plan(plan, recipe, len(prepared.extents))
        fitter = Fitter(mosaic)
        ((fits, choices),) = select(fitter, [(recipe, plan)], seconds)
        with bars.timed("calibration and estimate", seconds), one_blas_thread():
            temperature = temperature_of(fitter, fits[0])
            reason = withheld(plan) if estimate else None
            estimated = estimate_of(fitter, fits) if estimate and not reason else None
        record: dict[str, Any] = {"choices": choices, "estimate": estimated, "seconds": seconds}
        record["withheld"] = reason
        record["mean_spectra"] = _mean_spectra(prepared, train)
        if several:
            scores = scene_scores(fitter, fits) if estimated else [None] * len(places)
            facts = zip(places, prepared.extents, scores, strict=True)
            record["scenes"] = [
                {"place": place, "labels": len(train.within(extent)), "estimate": own}
                for place, extent, own in sorted(facts, key=lambda fact: fact[0])
            ]
        model = assemble(fitter, recipe, fits[0], temperature, record)
        with bars.timed("exemplars", seconds):
            works: Any = partial(exemplars_of, fitter, fits[0], model), lambda: prepared.radiometry
            exemplars, radiometry = side_by_side(works)
        if prepared.whole:
            prepared.last_map = model.classifier_state, fitter.map(fits[0])
        return replace(model, radiometry=radiometry, exemplars=exemplars)


def _alone(cube: Scene | ArrayLike, labels: Any, validation: Any, recipe: Recipe) -> Joined:
    scene = as_scene(cube)
    given = labels_on(labels, scene, multi_label=recipe.task.multi_label)
    train = recipe.task.suited(given, recipe.name)
    if validation is not None:
        validation = recipe.task.suited(labels_on(validation, scene, like=given), recipe.name)
    return Joined(prepared_for_fit(scene, recipe.fitting.feature_seed), train, validation, [0])


def assemble(
    fitter: Fitter, recipe: Recipe, best: Fit, temperature: float, record: dict[str, Any]
) -> Model:
    """Gather what was chosen and fitted into a model."""
    plan, prepared, state = best.plan, fitter.mosaic.prepared, fitter.state(best)
    if _holds_nan(state, on_device=accelerated() and not best.classifier.host):
        raise DivergedError(
            f"Fitting {best.classifier.kind} on {prepared.scene.name} diverged: its numbers are "
            "not finite. Standardise its views, or lower its learning rate with --set."
        )
    tile, labels = fitter.mosaic.tile(best.views), plan.labels.take(best.holdout.train)
    classifier, kept = best.classifier, state
    if sum(extent.rows * extent.cols for extent in prepared.extents) > _WORTH_PRUNING:
        classifier, kept = classifier.pruned(state)
    kept = classifier.resized(kept, len(labels), len(plan.labels.classes))
    read = {*classifier.inputs(tile), *best.smoother.guides}
    views = tuple(view for view in best.views if view[0] in read)
    smoother_state = fitter.smoother_state(best)
    concerns = [*best.classifier.concerns(state), *best.smoother.concerns(smoother_state)]
    for concern in prepared.views.concerns(views) + concerns:
        warn(concern)
    record["features"] = prepared.views.describe(views)
    record["classifier"] = best.classifier.describe(state)
    record["labels"] = {"given": len(plan.labels), "trained": len(labels)}
    record["made_up_ids"] = sorted(labels.made_up)
    extents = prepared.extents if prepared.scene.format == SEVERAL else ()
    return Model(
        recipe=recipe,
        seed=plan.seed,
        bands=prepared.bands,
        views=views,
        fitted_views=prepared.views.only(view for _, view in views),
        classifier=classifier,
        classifier_state=kept,
        smoother=best.smoother,
        smoother_state=smoother_state,
        temperature=temperature,
        labels=labels,
        witness_spectra=prepared.spectra(witnesses(labels, extents)).image[:, 0],
        record=record,
        extents=extents,
    )


def _holds_nan(state: State, *, on_device: bool) -> bool:
    if on_device:
        return bool(_any_nan(state))
    return any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state))


@jax.jit
def _any_nan(state: State) -> Any:
    return jnp.array([jnp.isnan(leaf).any() for leaf in jax.tree.leaves(state)]).any()


def _mean_spectra(prepared: PreparedScene, labels: Labels) -> list[list[float]]:
    labels = labels.take(thin(labels.ids, 10_000))
    spectra = prepared.spectra(labels).image[:, 0]
    means = (
        spectra[own].mean(axis=0) if own.any() else () for own in labels.holds(labels.classes).T
    )
    return [[float(f"{value:.5g}") for value in mean] for mean in means]
