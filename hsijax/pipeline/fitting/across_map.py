"""The second estimate: from labels that are held out at the map's own distances from the rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from hsijax.pipeline.fitting.estimate import answers_of
from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.splits import make_folds, thin
from hsijax.splits.distances import (
    Fold,
    distances,
    distant_folds,
    held_out_distances,
    mismatch,
    places_of,
)
from hsijax.splits.holdouts import Holdout

_KEYS = 1 << 24  # above those of the plan's hold-outs
_ALIKE = 0.5  # pixels, by which other folds must match the map better to be worth their fits


def across_map(fitter: Fitter, fits: list[Fit], count: int) -> dict[str, Any]:
    """``fits`` are the best on each hold-out of a plan that gives an estimate.

    The model's own candidate is fitted on ``count`` folds, or on one of them if it is costly. The
    plan's fits serve where they already lie at the map's distances.
    """
    best, outer = fits[0], [fit for fit in fits if len(fit.holdout.score)]
    plan, places = best.plan, places_of(best.plan.labels)
    wanted = distances(fitter.mosaic.prepared.places, places[best.holdout.train])

    def folds_of(own: list[Fit]) -> list[Fold]:
        every = np.arange(len(places))
        return [Fold(np.isin(every, f.holdout.train), np.isin(every, f.holdout.score)) for f in own]

    chosen = _distant_fits(best, outer[0], wanted, count)
    near, far = (mismatch(places, folds_of(own), wanted) for own in (outer, chosen))
    if far > near - _ALIKE or any(np.isnan(own).any() for own in fitter.scores(chosen)):
        chosen = outer
    index, given = answers_of(fitter, chosen)
    truth, weights = plan.labels.take(index), chosen[0].plan.weights[index]
    summary = best.task.summary(
        truth, given, plan.labels.classes, weights, plan.folds.groups[index]
    )
    lengths = {"map": wanted} | {
        name: held_out_distances(places, folds_of(own))
        for name, own in (("near_labels", outer), ("across_map", chosen))
    }
    return summary | {
        "method": "one hold-out" if plan.costly else f"{len(chosen)} folds",
        "trained": round(np.mean([len(fit.holdout.train) for fit in chosen])),
        "distances": {name: round(float(np.median(own)), 1) for name, own in lengths.items()},
    }


def _distant_fits(best: Fit, like: Fit, wanted: np.ndarray, count: int) -> list[Fit]:
    """In the size of the fit ``like``, whose program they share."""
    plan, labels = best.plan, best.plan.labels
    groups = make_folds(labels, count).groups if plan.by_scene else plan.folds.groups
    pool = np.union1d(best.holdout.train, like.holdout.score if plan.costly else np.arange(0))
    scored = np.isin(pool, np.flatnonzero(plan.pixels.present) if plan.costly else plan.scored)
    found, stop, size = [], like.holdout.stop, like.holdout.size
    for k, fold in enumerate(distant_folds(labels.take(pool), groups[pool], wanted, count)):
        train, score = pool[fold.train], pool[fold.score & scored]
        train = train[thin(labels.ids[train], size, seed=plan.seed)]
        found += [Holdout(train, stop, score, (), _KEYS + k, size)] if len(score) else []
    if plan.costly and found:
        one = max(found, key=lambda own: (len(np.unique(labels.ids[own.score])), len(own.score)))
        plan = plan.scoring(one.score)
        found = [replace(one, score=np.flatnonzero(plan.weights))]
    return [best._replace(plan=plan, holdout=own) for own in found]
