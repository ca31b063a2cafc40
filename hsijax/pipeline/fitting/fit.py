"""Fit a recipe to a scene and its labels."""

from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import DivergedError, InputError, warn
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.pipeline.fitting.fitter import Evaluator
from hsijax.pipeline.fitting.label_checks import usable_labels, warn_of_folds
from hsijax.pipeline.fitting.plan import Trial
from hsijax.pipeline.fitting.preparing import Groundwork, Workspace
from hsijax.pipeline.fitting.selection import Outcome, select
from hsijax.pipeline.model import Model, witnesses
from hsijax.pipeline.views import call
from hsijax.recipes.recipe import DEFAULT_RECIPE, Overrides, Recipe, RecipeLike, load_recipe
from hsijax.scene import Labels, Scene, as_labels, as_scene, suited
from hsijax.splits import thin
from hsijax.training import Placement, placed

MAX_SEED = 2**32 - 1


def fit(
    scene: Scene | ArrayLike,
    labels: Labels | ArrayLike,
    recipe: RecipeLike = DEFAULT_RECIPE,
    *,
    seed: int = 0,
    validation_labels: Labels | ArrayLike | None = None,
    settings: Overrides = (),
    estimate: bool = True,
    memory: int | str = DEFAULT_MEMORY,
    progress: bool = False,
) -> Model:
    """Fit ``recipe`` to a scene, or a ``(rows, cols, bands)`` array, and its labels.

    Args:
        labels: ``Labels``, or an array of class ids in which 0 is unlabelled. A multi-label
            recipe also takes ``MultiLabels``, or ``(rows, cols, classes)`` of 0 and 1.
        recipe: A built-in name, a TOML file, or the same tree as a dict.
        validation_labels: They only stop training and choose settings. Without them, training
            labels are held out for that.
        settings: Changes to the recipe by dotted key, such as ``{"smoother.sigma": 2}``.
        estimate: Whether to estimate the accuracy, as ``model.estimate``. A costly recipe pays
            for it with a hold-out that it never trains on.
        progress: Whether to show bars on standard error.
    """
    scene, recipe = as_scene(scene), load_recipe(recipe, settings)

    def suitable(labels: Labels | ArrayLike) -> Labels:
        return suited(as_labels(labels, scene), recipe.needs.multi_label, recipe.name)

    train = suitable(labels)
    validation = None if validation_labels is None else suitable(validation_labels)
    check_seed(seed)
    seconds: dict[str, float] = {}
    with bars.shown(progress), placed(Placement(working_bytes(parse_memory(memory)))):
        with bars.timed("reading", seconds):
            groundwork = Groundwork(scene, recipe.fitting.feature_seed)
            train, validation = usable_labels(groundwork, train, validation)
        labelled = filter(None, (train, validation))
        workspace = Workspace(groundwork, *labelled, context=recipe.needs.context)
        trial = Trial(workspace, recipe, train, validation, seed=seed, estimate=estimate)
        warn_of_folds(trial)
        evaluator = Evaluator(workspace)
        (outcome,) = select(evaluator, [(recipe, trial)], seconds)
        model = assemble(evaluator, recipe, outcome, seconds)
        model.record["mean_spectra"] = _mean_spectra(groundwork, train)
        return model


def check_seed(seed: int) -> None:
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 to {MAX_SEED:,}.")


def assemble(
    evaluator: Evaluator, recipe: Recipe, outcome: Outcome, seconds: dict[str, float]
) -> Model:
    """Gather what was chosen and fitted into a model."""
    chosen, smoother = outcome.run
    trial, groundwork = chosen.part.trial, evaluator.workspace.groundwork
    (state,) = evaluator.states([chosen])
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(state)):
        raise DivergedError(
            f"Fitting {chosen.classifier.kind} on {groundwork.scene.name} diverged: its numbers "
            "are not finite. Standardise its views, or lower its learning rate with --set."
        )
    tile = evaluator.workspace.tile(chosen.views)
    classifier, kept = chosen.classifier.pruned(state)
    read = {*classifier.inputs(tile), *smoother.guides}
    views = tuple(view for view in chosen.views if view[0] in read)
    smoother_state = call(smoother, "fit", jax.random.key(np.uint32(trial.seed)), tile)
    for concern in (
        *groundwork.views.concerns(views),
        *chosen.classifier.concerns(state),
        *smoother.concerns(smoother_state),
    ):
        warn(concern)
    labels = trial.train.take(trial.trained(chosen.part))
    record: dict[str, Any] = {
        "choices": outcome.choices,
        "estimate": outcome.estimate,
        "features": groundwork.views.describe(views),
        "classifier": chosen.classifier.describe(state),
        "labels": {"given": len(trial.train), "trained": len(labels)},
        "seconds": seconds,
    }
    return Model(
        recipe=recipe,
        seed=trial.seed,
        bands=groundwork.bands,
        views=views,
        fitted_views=groundwork.views.only(chain for _, chain in views),
        classifier=classifier,
        classifier_state=kept,
        smoother=smoother,
        smoother_state=smoother_state,
        temperature=outcome.temperature,
        labels=labels,
        witness_spectra=groundwork.spectra(witnesses(labels)).image[:, 0],
        record=record,
    )


def _mean_spectra(groundwork: Groundwork, labels: Labels) -> list[list[float]]:
    labels = labels.take(thin(labels.ids, 10_000))
    spectra = groundwork.spectra(labels).image[:, 0]
    means = (
        spectra[own].mean(axis=0) if own.any() else () for own in labels.holds(labels.classes).T
    )
    return [[float(f"{value:.5g}") for value in mean] for mean in means]
