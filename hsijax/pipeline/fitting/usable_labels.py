"""The labels that a fit can use, and warnings of how they were divided."""

import numpy as np

from hsijax.bands.sample import pixel_budget
from hsijax.errors import InputError, warn
from hsijax.metrics.tasks import Task
from hsijax.pipeline.fitting.plan import Plan
from hsijax.pipeline.fitting.prepared_scene import PreparedScene
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels
from hsijax.scene.identity import classes_of, matched
from hsijax.scene.label_checks import apart, listed
from hsijax.splits import thin


def usable_labels(
    prepared: PreparedScene, task: Task, train: Labels, validation: Labels | None
) -> tuple[Labels, Labels | None]:
    if validation is not None:
        validation = matched(validation, classes_of(train))
    given, train = train, on_valid_pixels(prepared, _within_budget(prepared, train))
    kept = train.counts
    if len(train) and (lost := [k for k, n in given.counts.items() if n and not kept.get(k)]):
        raise InputError(
            f"All pixels of {listed(given, lost)} in {given.name} lie where {prepared.scene.name} "
            "has no data, so the map would lack that class. If they do hold data, give --nodata "
            "nan or --keep-flagged. Or leave the class out with --unlabelled."
        )
    task.check(train, prepared.scene.name)
    if validation is None:
        return train, None
    validation = on_valid_pixels(prepared, _within_budget(prepared, apart(validation, train)))
    if strangers := np.setdiff1d(validation.classes, train.classes).tolist():
        warn(
            f"{validation.name}: {listed(validation, strangers)} has no training pixel, and is "
            f"left out."
        )
        validation = validation.take(np.isin(validation.ids, train.classes))
    if not len(validation):
        raise InputError(
            f"{validation.name} has no usable pixel apart from those of {train.name}. Give "
            "separate validation labels, or none: some training labels are then held out."
        )
    return train, validation


def on_valid_pixels(prepared: PreparedScene, labels: Labels) -> Labels:
    valid = prepared.spectra(labels).valid[:, 0]
    if not valid.all():
        warn(
            f"{(~valid).sum():,} of the {len(labels):,} pixels of {labels.name} lie where "
            f"{prepared.scene.name} has no data, and are left out."
            + " --keep-flagged keeps those that it flags."
            * bool(prepared.scene.count_flagged)
        )
    return labels.take(valid)


def warn_of_plan(plan: Plan, recipe: Recipe, scenes: int) -> None:
    labels = plan.labels
    if scenes > 2 and not plan.by_scene:
        warn(
            "Too few classes are labelled in more than one scene, so whole scenes cannot "
            "be held out. The estimate holds within these scenes, and is too high for a new one."
        )
    if plan.lost:
        warn(
            f"{plan.lost:,} of the {len(labels):,} pixels of {labels.name} do not train this "
            "classifier, as their surroundings do not fit in memory. To use them, raise --memory."
        )
    if recipe.choosing and not plan.holdouts[0].inner:
        warn(f"{labels.name} has too few pixels to hold any out, so settings were not tuned.")


def _within_budget(prepared: PreparedScene, labels: Labels) -> Labels:
    limit = pixel_budget(prepared.scene)
    if prepared.whole or len(labels) <= limit:
        return labels
    warn(
        f"{labels.name} has {len(labels):,} pixels. Fitting uses {limit:,} of them, drawn at "
        "random, and thins the largest classes first."
    )
    return labels.take(thin(labels.ids, limit))
