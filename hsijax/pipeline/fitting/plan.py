"""The second step of fitting: which labelled pixels train, stop and score."""

from dataclasses import dataclass

import numpy as np

from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels
from hsijax.scene.windows import extent_of
from hsijax.splits import Folds, holdouts, make_folds, thin
from hsijax.splits.folds import only_folds, only_scenes, scene_folds
from hsijax.splits.groups import groups_of, places_of
from hsijax.splits.holdouts import CHOOSING, ESTIMATING, VALIDATION, Holdout
from hsijax.stage import Classifier, Examples, Pixels


@dataclass(frozen=True, eq=False)
class Plan:
    """A list of hold-outs, beside the pixels that they index: ``labels``, then any validation."""

    holdouts: list[Holdout]
    labels: Labels
    pixels: Pixels
    #: All that a hold-out may score. Their weights restore the mix of classes.
    scored: np.ndarray
    weights: np.ndarray
    seed: int
    costly: bool
    folds: Folds
    places: np.ndarray  # each pixel's separate place, or its scene if ``by_scene``
    separate: np.ndarray  # its place was not cut, so no fit that scores it trained on that place
    lost: int  # labels that cannot train, as their surroundings are not in the mosaic
    by_scene: bool  # its folds are of whole scenes
    paddable: bool = False  # its stages take classes that are padding
    ladder: bool = False  # its labels are padded to the ladder

    def examples(self, holdout: Holdout, classifier: Classifier) -> Examples:
        classes = len(self.labels.classes)
        size, room = classifier.room(holdout.size, classes)
        train = self.padded(holdout.train, holdout.size, size)
        room = room if self.paddable else classes
        return Examples(train, self.padded(holdout.stop), room, np.int32(room - classes))

    def padded(self, index: np.ndarray, size: int = 0, rung: int = 0) -> Pixels:
        """To the ``rung`` if on the ladder. Otherwise by at most 6 %, for sets of like size."""
        size = size or len(index)
        size += -size % 2 ** max(size.bit_length() - 5, 3)
        size = rung if self.ladder and rung else size
        pixels = Pixels._make(column[np.resize(index, size)] for column in self.pixels)
        return pixels._replace(present=np.arange(size) < len(index))  # type: ignore[arg-type]


def make_plan(
    mosaic: Mosaic,
    recipe: Recipe,
    train: Labels,
    validation: Labels | None,
    *,
    seed: int,
    estimate: bool,
) -> Plan:
    parts, extra = [train, *filter(None, [validation])], len(validation or ())
    # A costly recipe has one fit for its estimate, so where labels are many that fit keeps more.
    count = recipe.fitting.folds * (2 if recipe.costly and len(train) >= 1000 else 1)
    scenes = extent_of(mosaic.prepared.extents, train.rows)
    whole = scene_folds(train, scenes, count, seed=seed) if scenes.any() else None
    places = whole.groups if whole else places_of(train, mosaic.prepared.places)
    folds = whole or make_folds(train, count, seed=seed, groups=places)
    fold = np.append(folds.fold, np.full(extra, VALIDATION))
    rows, cols, surrounded = map(np.concatenate, zip(*map(mosaic.locate, parts), strict=True))
    targets = np.concatenate([recipe.task.targets(part, train.classes) for part in parts])
    columns = rows, cols, targets, np.pad(folds.groups, (0, extra))
    pixels = Pixels._make([*(column.astype(np.int32) for column in columns), surrounded])

    if recipe.costly:
        held = [ESTIMATING] * estimate + [CHOOSING] * (recipe.choosing and not extra)
        fold[: len(train)] = (only_scenes if whole else only_folds)(folds, held, train.ids)
    usable = np.flatnonzero((surrounded | (not recipe.neighbours))[: len(train)])
    ids = np.concatenate([part.ids for part in parts])
    scored, weights = _sample(fold, ids, surrounded, recipe.fitting.pixels, seed)
    if not recipe.costly:
        listed = holdouts.cross_validation(fold, usable, scored, estimate)
    elif recipe.refitted:
        listed = holdouts.holdout_and_refit(fold, usable, scored, recipe.choosing)
    else:
        listed = holdouts.one_holdout(fold, usable, scored)
    separate = np.append(folds.groups == places, np.ones(extra, bool))
    if validation:
        places = np.append(places, places.max() + 1 + groups_of(validation))
    facts = seed, recipe.costly, folds, places, separate, len(train) - len(usable), bool(whole)
    paddable = recipe.paddable and not mosaic.crowded
    return Plan(listed, train, pixels, scored, weights, *facts, paddable, mosaic.padding)


def _sample(
    fold: np.ndarray, ids: np.ndarray, surrounded: np.ndarray, limit: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """At most ``limit`` pixels of the folds and as many of the validation labels, and weights."""
    classes, weights = np.unique(ids, return_inverse=True)[1], np.zeros(len(ids))
    for pool in (fold >= 0, fold == VALIDATION):
        index = np.flatnonzero(pool & surrounded)
        index = index[thin(classes[index], limit, seed=seed)]
        whole, part = (np.bincount(classes[i])[classes[index]] for i in (pool, index))
        weights[index] = whole / part
    return np.flatnonzero(weights), weights
