"""The second step of fitting: which labelled pixels train, stop and score."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from hsijax.errors import warn
from hsijax.ops.padding import padded_labels, padded_size
from hsijax.pipeline.preparation.training_tile import TrainingTile
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels, Window
from hsijax.scene.windows import extent_of
from hsijax.splits import Folds, holdouts, make_folds, thin
from hsijax.splits.folds import only_folds, only_scenes, scene_folds
from hsijax.splits.groups import groups_of, places_of
from hsijax.splits.holdouts import CHOOSING, ESTIMATING, VALIDATION, Holdout
from hsijax.stage import Examples, Pixels

_AT_ONCE = 2**16  # labels


@dataclass(frozen=True, eq=False)
class Trial:
    """What one model is fitted from."""

    recipe: Recipe
    train: Labels
    validation: Labels | None = None
    seed: int = 0
    estimate: bool = False
    #: All labels, where ``train`` is only a sample of them. A ``CropClassifier`` learns from these.
    every: Labels | None = None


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
    by_scene: bool  # its folds are of whole scenes
    padding: bool  # its tile is padded, and so its labels are padded coarsely too
    every: Labels | None  # as a ``Trial`` has them

    def trained(self, holdout: Holdout, extents: Sequence[Window]) -> Labels:
        """One of ``every`` trains if the nearest of ``labels`` in its scene does."""
        if self.every is None:
            return self.labels.take(holdout.train)
        if len(holdout.train) == len(self.labels):
            return self.every
        from scipy.spatial import KDTree

        def points(labels: Labels, part: slice = slice(None)) -> np.ndarray:
            rows, cols = labels.rows[part], labels.cols[part]
            return np.stack([rows + sum(labels.shape) * extent_of(extents, rows), cols], axis=1)

        tree, trains = KDTree(points(self.labels)), np.isin(range(len(self.labels)), holdout.train)
        parts = (slice(start, start + _AT_ONCE) for start in range(0, len(self.every), _AT_ONCE))
        kept = [trains[tree.query(points(self.every, part))[1]] for part in parts]
        return self.every.take(np.concatenate(kept))

    def examples(self, holdout: Holdout) -> Examples:
        train = self.padded(holdout.train, holdout.size)
        return Examples(train, self.padded(holdout.stop), len(self.labels.classes))

    def padded(self, index: np.ndarray, least: int = 0) -> Pixels:
        """The pixels at ``index``, and after them padding that repeats them."""
        size = self.padded_size(least or len(index))
        columns = (column[np.resize(index, size)] for column in self.pixels[:-1])
        return Pixels._make([*columns, np.arange(size) < len(index)])

    def padded_size(self, pixels: int) -> int:
        """Otherwise by at most 6 %, so that only the folds and trials of one run share programs."""
        return (
            padded_labels(pixels) if self.padding and pixels else padded_size(pixels, 8, digits=5)
        )


def plans_for(tile: TrainingTile, trials: Sequence[Trial]) -> list[Plan]:
    """Trials that divide the same labels alike share a plan, and so any fit that both need."""

    def needs(trial: Trial) -> Hashable:
        # Validation labels choose for any recipe, so none of the others is held out for that.
        recipe, choosing = trial.recipe, trial.recipe.choosing and not trial.validation
        own = recipe.costly, recipe.refitted, recipe.neighbours, recipe.context, recipe.fitting
        return trial.train, trial.validation, trial.seed, trial.estimate, choosing, *own

    plans: dict[Hashable, Plan] = {}
    for trial in trials:
        if needs(trial) not in plans:
            plans[needs(trial)] = make_plan(tile, trial)
    return [plans[needs(trial)] for trial in trials]


def make_plan(tile: TrainingTile, trial: Trial) -> Plan:
    recipe, train, validation, seed = trial.recipe, trial.train, trial.validation, trial.seed
    parts, extra = [train, *filter(None, [validation])], len(validation or ())
    # A costly recipe has one fit for its estimate, so where labels are many that fit keeps more.
    count = recipe.fitting.folds * (2 if recipe.costly and len(train) >= 1000 else 1)
    scenes = extent_of(tile.prepared.scenes.extents, train.rows)
    whole = scene_folds(train, scenes, count, seed=seed) if scenes.any() else None
    if len(tile.prepared.scenes) > 2 and not whole:
        warn(
            "Too few classes are labelled in more than one scene, so whole scenes cannot "
            "be held out. The estimate holds within these scenes, and is too high for a new one."
        )
    places = whole.groups if whole else places_of(train, tile.prepared.places)
    folds = whole or make_folds(train, count, seed=seed, groups=places)
    fold = np.append(folds.fold, np.full(extra, VALIDATION))
    rows, cols, surrounded = map(np.concatenate, zip(*map(tile.locate, parts), strict=True))
    targets = np.concatenate([recipe.task.targets(part, train.classes) for part in parts])
    columns = rows, cols, targets, np.pad(folds.groups, (0, extra))
    pixels = Pixels._make([*(column.astype(np.int32) for column in columns), surrounded])

    if recipe.costly:
        held = [ESTIMATING] * trial.estimate + [CHOOSING] * (recipe.choosing and not extra)
        fold[: len(train)] = (only_scenes if whole else only_folds)(folds, held, train.ids)
    usable = np.flatnonzero((surrounded | (not recipe.neighbours))[: len(train)])
    if lost := len(train) - len(usable):
        warn(
            f"{lost:,} of the {len(train):,} pixels of {train.name} do not train this "
            "classifier, as their surroundings do not fit in memory. To use them, raise `memory`."
        )
    ids = np.concatenate([part.ids for part in parts])
    scored, weights = _sample(fold, ids, surrounded, recipe.fitting.pixels, seed)
    if not recipe.costly:
        listed = holdouts.cross_validation(fold, usable, scored, trial.estimate)
    elif recipe.refitted:
        listed = holdouts.holdout_and_refit(fold, usable, scored, recipe.choosing)
    else:
        listed = holdouts.one_holdout(fold, usable, scored)
    if recipe.choosing and not listed[0].inner:
        warn(f"{train.name} has too few pixels to hold any out, so settings were not tuned.")
    separate = np.append(folds.groups == places, np.ones(extra, bool))
    if validation:
        places = np.append(places, places.max() + 1 + groups_of(validation))
    return Plan(
        listed,
        train,
        pixels,
        scored,
        weights,
        seed,
        recipe.costly,
        folds,
        places,
        separate,
        by_scene=bool(whole),
        padding=tile.padding,
        every=trial.every,
    )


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
