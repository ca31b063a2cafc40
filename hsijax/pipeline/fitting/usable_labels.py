"""The labels that a fit can use."""

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.pipeline.preparation.prepared_scene import PreparedScenes
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels
from hsijax.scene.identity import classes_of, matched
from hsijax.scene.label_checks import apart, listed
from hsijax.splits import thin

_PLANNED = 2**14  # labels, where only folds and scores need them on the training tile
_AT_ONCE = 2**21  # values that are read to see whether they are data


def usable_labels(
    prepared: PreparedScenes, recipe: Recipe, train: Labels, validation: Labels | None
) -> tuple[Labels, Labels | None]:
    if validation is not None:
        validation = matched(validation, classes_of(train))
    given = train
    train = train if recipe.by_crops else _within_budget(prepared, train)
    train = on_valid_pixels(prepared, train, in_parts=recipe.by_crops)
    kept = train.counts
    if len(train) and (lost := [k for k, n in given.counts.items() if n and not kept.get(k)]):
        raise InputError(
            f"All pixels of {listed(given, lost)} in {given.name} lie where {prepared.scenes.name} "
            "has no data, so the map would lack that class. If they do hold data, give "
            "`nodata=np.nan` or `keep_flagged=True`. Or leave the class out with `unlabelled`."
        )
    recipe.task.check(train, prepared.scenes.name)
    if validation is None:
        return train, None
    validation = apart(validation, train)
    few = planned(prepared, validation) if recipe.by_crops else _within_budget(prepared, validation)
    validation = on_valid_pixels(prepared, few)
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


def planned(prepared: PreparedScenes, labels: Labels) -> Labels:
    """The sample that stands for the labels of a recipe that trains on crops."""
    few = prepared.whole or len(labels) <= _PLANNED
    return labels if few else labels.take(thin(labels.ids, _PLANNED))


def on_valid_pixels(prepared: PreparedScenes, labels: Labels, *, in_parts: bool = False) -> Labels:
    """``in_parts`` never holds all their spectra, which later steps then have to read again."""
    size, parts = max(_AT_ONCE // prepared.bands.total if in_parts else len(labels), 1), []
    for start in range(0, max(len(labels), 1), size):
        part = labels.take(np.arange(start, min(start + size, len(labels))))
        parts.append(prepared.spectra(part).valid[:, 0])
    valid = np.concatenate(parts)
    if not valid.all():
        warn(
            f"{(~valid).sum():,} of the {len(labels):,} pixels of {labels.name} lie where "
            f"{prepared.scenes.name} has no data, and are left out."
            + " `keep_flagged=True` keeps those that it flags."
            * bool(prepared.scenes[0].count_flagged)
        )
    return labels if valid.all() else labels.take(valid)


def _within_budget(prepared: PreparedScenes, labels: Labels) -> Labels:
    limit = prepared.budget
    if prepared.whole or len(labels) <= limit:
        return labels
    warn(
        f"{labels.name} has {len(labels):,} pixels. Fitting uses {limit:,} of them, drawn at "
        "random, and thins the largest classes first."
    )
    return labels.take(thin(labels.ids, limit))
