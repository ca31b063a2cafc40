"""The third step of fitting: try the candidates on a plan, and keep the best."""

import json
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.fitting.plan import Plan
from hsijax.progress import timed
from hsijax.recipes.choices import Candidate, candidates, choose, has_choice
from hsijax.recipes.recipe import Recipe, build_views
from hsijax.settings import Table
from hsijax.stage import Stage, build, simplest

_SHOWN = 5  # candidates of a choice that the report lists


class Selection(NamedTuple):
    fits: list[Fit]  # the best on each hold-out of a plan; the first gives the model
    choices: list[Table]  # how that one was chosen


def select(
    fitter: Fitter, wanted: list[Recipe], plans: list[Plan], seconds: dict[str, float]
) -> list[Selection]:
    """For each recipe on its plan.

    Views and classifier are chosen first, without smoothing, and then the smoother. All recipes
    and hold-outs are searched side by side, so that their fits share batches.
    """
    recipes = [recipe for recipe, plan in zip(wanted, plans, strict=True) for _ in plan.holdouts]
    places = [(plan, holdout) for plan in plans for holdout in plan.holdouts]
    views, stage = _memoized(build_views), _memoized(partial(build, Stage))

    def unsmoothed(k: int, table: Table) -> Fit:
        return Fit(*places[k], views(table["views"]), stage(table["classifier"]))

    def smoothed(k: int, table: Table) -> Fit:
        return fits[k]._replace(smoother=stage(table["smoother"]))

    with timed("views", seconds):
        fitter.tile.compute(views(c.value) for r in wanted for c in candidates(r.tree["views"]))
    with timed("classifier", seconds):
        first = _rank(fitter, recipes, [recipe.front for recipe in recipes], unsmoothed)
        fits = [unsmoothed(k, ranking[0].value) for k, ranking in enumerate(first)]
        # With the fits that the smoothers will need, so that no core waits for a lone one.
        fitter.train(fits + [inner for fit in fits for inner in calibrating(fit)])
    with timed("smoother", seconds):
        # The model's own map comes with those of its folds, since they can share their work.
        fitter.classify(
            [
                own
                for recipe, fit in zip(recipes, fits, strict=True)
                if has_choice(recipe.back) and not recipe.costly and not len(fit.holdout.score)
                for own in (*_inner(fit), fit)
            ]
        )
        second = _rank(fitter, recipes, [recipe.back for recipe in recipes], smoothed)
    best = [smoothed(k, ranking[0].value) for k, ranking in enumerate(second)]
    return [
        Selection(
            best[a:b], [_record(recipes[a], best[a], r) for r in (first[a], second[a]) if r[1:]]
        )
        for a, b in pairwise(np.cumsum([0, *(len(plan.holdouts) for plan in plans)]))
    ]


def calibrating(fit: Fit) -> list[Fit]:
    """The fits whose scores give this one its temperature."""
    return _inner(fit) if fit.task.calibrated else []


def _inner(fit: Fit) -> list[Fit]:
    return [fit._replace(holdout=holdout) for holdout in fit.holdout.inner]


def _rank(
    fitter: Fitter, recipes: list[Recipe], nodes: list[Table], fit_of: Callable[[int, Table], Fit]
) -> list[list[Candidate]]:
    chooses = list(map(has_choice, nodes))  # the others are not scored

    simpler = cache(simplest)

    def scored_as(fit: Fit) -> Fit:
        return fit._replace(classifier=simpler(fit.classifier), smoother=simpler(fit.smoother))

    def judge(asked: list[tuple[int, Table]]) -> Iterator[tuple[float, float, float]]:
        fits = [fit_of(*pair) for pair in asked]
        needed = [_inner(scored_as(f)) * chooses[k] for (k, _), f in zip(asked, fits, strict=True)]
        scores = iter(fitter.scores([fit for inner in needed for fit in inner]))
        for (k, _), fit, inner in zip(asked, fits, needed, strict=True):
            error, accuracy = _error(recipes[k], fit, [next(scores) for _ in inner])
            yield error, fit.classifier.strength + fit.smoother.strength, accuracy

    return choose(nodes, judge, margins=[recipe.fitting.margin for recipe in recipes])


def _error(recipe: Recipe, fit: Fit, inner_scores: list[np.ndarray]) -> tuple[float, float]:
    """By the recipe's metric, and the accuracy."""
    if not inner_scores:
        return 0.0, np.nan
    scores, targets, weights = _pooled(fit, inner_scores)
    if np.isnan(scores).any():
        return np.inf, np.nan
    wrong = round(float(np.average(fit.task.errors(scores, targets), weights=weights)), 9)
    if recipe.fitting.metric == "brier":
        return round(fit.task.brier(scores, targets, weights), 4), 1 - wrong
    return wrong, 1 - wrong


def _pooled(fit: Fit, inner_scores: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Scores, targets and weights of all the pixels that choose for a fit."""
    index = np.concatenate([holdout.score for holdout in fit.holdout.inner])
    scores = np.concatenate(inner_scores, dtype=np.float32)
    return scores, np.asarray(fit.plan.pixels.classes)[index], fit.plan.weights[index]


def _record(recipe: Recipe, fit: Fit, ranking: list[Candidate]) -> Table:
    validated = len(fit.plan.pixels.rows) > len(fit.plan.labels)
    basis = "validation labels" if validated else "a hold-out" if recipe.costly else "folds"
    return {
        "basis": basis if fit.holdout.inner else None,
        "pixels": sum(len(holdout.score) for holdout in fit.holdout.inner),
        "candidates": len(ranking),
        "diverged": sum(candidate.error == np.inf for candidate in ranking),
        "metric": recipe.fitting.metric,
        "margin": recipe.fitting.margin,
        "best": [
            {"settings": candidate.picks, "accuracy": candidate.accuracy, "error": candidate.error}
            for candidate in ranking[:_SHOWN]
            if np.isfinite(candidate.accuracy)
        ],
    }


def _memoized(builder: Callable[[Table], Any]) -> Callable[[Table], Any]:
    """Every hold-out asks for the same tables, and building a stage checks all its settings."""
    built = cache(lambda text: builder(json.loads(text)))
    return lambda table: built(json.dumps(table))
