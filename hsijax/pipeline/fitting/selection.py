"""The third step of fitting: try the candidates on a plan, and keep the best."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.fitting.plan import Plan, Trial
from hsijax.progress import timed
from hsijax.recipes.choices import Candidate, candidates, choose, has_choice
from hsijax.recipes.recipe import Recipe, build_views
from hsijax.settings import Table
from hsijax.stage import Classifier, Smoother, build, simplest

_SHOWN = 5  # candidates of a choice that the report lists


class Selection(NamedTuple):
    trial: Trial
    fits: list[Fit]  # the best on each hold-out of a plan; the first gives the model
    choices: list[Table]  # how that one was chosen


def select(fitter: Fitter, trials: list[Trial], plans: list[Plan]) -> list[Selection]:
    """For each trial on its plan.

    Views and classifier are chosen first, without smoothing, and then the smoother. All recipes
    and hold-outs are searched side by side, so that their fits share batches.
    """
    recipes, places = [], []  # one of each for every hold-out
    for trial, plan in zip(trials, plans, strict=True):
        recipes += [trial.recipe] * len(plan.holdouts)
        places += [(plan, holdout) for holdout in plan.holdouts]

    def unsmoothed(k: int, table: Table) -> Fit:
        return Fit(*places[k], build_views(table["views"]), build(Classifier, table["classifier"]))

    def smoothed(k: int, table: Table) -> Fit:
        return fits[k]._replace(smoother=build(Smoother, table["smoother"]))

    with timed("views", fitter.seconds):
        tables = (c.value for trial in trials for c in candidates(trial.recipe.tree["views"]))
        fitter.tile.compute(map(build_views, tables))
    with timed("classifier", fitter.seconds):
        first = _rank(fitter, recipes, [recipe.front for recipe in recipes], unsmoothed)
        fits = [unsmoothed(k, ranking[0].value) for k, ranking in enumerate(first)]
    offered = candidates(recipes[0].back) if recipes[0].paddable else ()
    with fitter.compiling(smoothed(0, own.value) for own in offered):
        with timed("classifier", fitter.seconds):
            # With the fits that the smoothers will need, so that no core waits for a lone one.
            fitter.train(fits + [own for fit in fits if fit.task.calibrated for own in fit.inner])
        with timed("smoother", fitter.seconds):
            # The model's own map comes with those of its folds, since they can share their work.
            finals = (
                fit
                for recipe, fit in zip(recipes, fits, strict=True)
                if has_choice(recipe.back) and not recipe.costly and not len(fit.holdout.score)
            )
            fitter.classify([own for fit in finals for own in (*fit.inner, fit)])
    with timed("smoother", fitter.seconds):
        second = _rank(fitter, recipes, [recipe.back for recipe in recipes], smoothed)
    selections, start = [], 0
    for trial, plan in zip(trials, plans, strict=True):
        best = [smoothed(k, second[k][0].value) for k in range(start, start + len(plan.holdouts))]
        choices = [_record(trial, best[0], own) for own in (first[start], second[start]) if own[1:]]
        selections.append(Selection(trial, best, choices))
        start += len(best)
    return selections


def _rank(
    fitter: Fitter, recipes: list[Recipe], nodes: list[Table], fit_of: Callable[[int, Table], Fit]
) -> list[list[Candidate]]:
    chooses = list(map(has_choice, nodes))  # the others are not scored

    def scored_as(fit: Fit) -> Fit:
        return fit._replace(classifier=simplest(fit.classifier), smoother=simplest(fit.smoother))

    def judge(asked: list[tuple[int, Table]]) -> Iterator[tuple[float, float, float]]:
        fits = [fit_of(*pair) for pair in asked]
        needed = [scored_as(f).inner * chooses[k] for (k, _), f in zip(asked, fits, strict=True)]
        scores = iter(fitter.scores([fit for inner in needed for fit in inner]))
        for (k, _), fit, inner in zip(asked, fits, needed, strict=True):
            error, accuracy = _error(recipes[k], fit, [next(scores) for _ in inner])
            yield error, fit.classifier.strength + fit.smoother.strength, accuracy

    return choose(nodes, judge, margins=[recipe.fitting.margin for recipe in recipes])


def _error(recipe: Recipe, fit: Fit, inner_scores: list[np.ndarray]) -> tuple[float, float]:
    """By the recipe's metric, and the accuracy."""
    if not inner_scores:
        return 0.0, np.nan
    index = np.concatenate([holdout.score for holdout in fit.holdout.inner])
    scores = np.concatenate(inner_scores, dtype=np.float32)
    targets, weights = np.asarray(fit.plan.pixels.classes)[index], fit.plan.weights[index]
    if np.isnan(scores).any():
        return np.inf, np.nan
    wrong = round(float(np.average(fit.task.errors(scores, targets), weights=weights)), 9)
    if recipe.fitting.metric == "brier":
        return round(fit.task.brier(scores, targets, weights), 4), 1 - wrong
    return wrong, 1 - wrong


def _record(trial: Trial, fit: Fit, ranking: list[Candidate]) -> Table:
    recipe = trial.recipe
    basis = "validation labels" if trial.validation else "a hold-out" if recipe.costly else "folds"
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
