"""The last step of fitting: the accuracy, from pixels that neither trained nor chose."""

from typing import Any

import numpy as np

from hsijax.metrics.controls import score_controls
from hsijax.pipeline.fitting.fitter import Fit, Fitter


def estimate_of(fitter: Fitter, fits: list[Fit]) -> dict[str, Any] | None:
    """From the best fit on each hold-out of a plan."""
    if not (outer := [fit for fit in fits if len(fit.holdout.score)]):
        return None
    plan, task, labels = outer[0].plan, outer[0].task, outer[0].plan.labels
    index = np.concatenate([fit.holdout.score for fit in outer])
    truth, weights, classes = labels.take(index), plan.weights[index], labels.classes
    scores = zip(outer, fitter.scores(outer), strict=True)
    given = task.joined([fit.task.decide(found, classes) for fit, found in scores])
    # The controls get every label outside a fold, also where the fits got only a sample.
    known, fold = fits[0].holdout.train, plan.folds.fold
    outside = (known[fold[known] != fold[fit.holdout.score[0]]] for fit in outer)
    trained = [outer[0].holdout.train] if plan.costly else outside
    sets = zip(trained, (fit.holdout.score for fit in outer), strict=True)
    pairs = [(labels.take(train), labels.take(score)) for train, score in sets]
    spectra = fitter.mosaic.prepared.spectra
    return task.summary(truth, given, classes, weights, plan.folds.groups[index]) | {
        "method": "one hold-out" if plan.costly else f"{len(outer)} nested folds",
        "grouped": plan.folds.grouped,
        "controls": score_controls(task, pairs, spectra, truth, classes, weights),
    }
