"""The estimate near the labels: the accuracy on pixels that neither trained nor chose."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hsijax.metrics.controls import score_controls
from hsijax.metrics.tasks import Answers
from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.scene import Labels
from hsijax.scene.windows import extent_of


def estimate_of(fitter: Fitter, fits: list[Fit]) -> dict[str, Any] | None:
    """From the best fit on each hold-out of a plan."""
    if not (outer := [fit for fit in fits if len(fit.holdout.score)]):
        return None
    plan, task, labels = outer[0].plan, outer[0].task, outer[0].plan.labels
    index, given = answers_of(fitter, outer)
    truth, weights, classes = labels.take(index), plan.weights[index], labels.classes
    # The controls get every label outside a fold, also where the fits got only a sample.
    known, fold = fits[0].holdout.train, plan.folds.fold
    outside = (known[fold[known] != fold[fit.holdout.score[0]]] for fit in outer)
    trained = [outer[0].holdout.train] if plan.costly else outside
    sets = zip(trained, (fit.holdout.score for fit in outer), strict=True)
    pairs = [(labels.take(train), labels.take(score)) for train, score in sets]
    spectra, extents = fitter.mosaic.prepared.spectra, fitter.mosaic.prepared.extents

    def placed(own: Labels) -> Labels:
        """A scene that is held out has no label of its own, so it borrows the others' layout."""
        tops = np.array(extents)[extent_of(extents, own.rows), 0]
        return replace(own, rows=own.rows - tops * plan.by_scene)

    return task.summary(truth, given, classes, weights, plan.folds.groups[index]) | {
        "method": "one hold-out" if plan.costly else f"{len(outer)} nested folds",
        "trained": round(np.mean([len(fit.holdout.train) for fit in outer])),
        "grouped": plan.folds.grouped,
        "by_scene": plan.by_scene,
        "controls": score_controls(task, pairs, spectra, truth, classes, weights, placed),
    }


def answers_of(fitter: Fitter, fits: list[Fit]) -> tuple[np.ndarray, Answers]:
    """The labels that some fits hold out, and what each fit takes its own for."""
    scores, classes = zip(fits, fitter.scores(fits), strict=True), fits[0].plan.labels.classes
    given = fits[0].task.joined([fit.task.decide(found, classes) for fit, found in scores])
    return np.concatenate([fit.holdout.score for fit in fits]), given


def scene_scores(fitter: Fitter, fits: list[Fit]) -> list[dict[str, Any] | None]:
    """Of each scene, on all its labels that the estimate's fits held out, and not on a sample."""
    extents, outer = fitter.mosaic.prepared.extents, [f for f in fits if len(f.holdout.score)]
    if not outer:
        return [None] * len(extents)
    plan, task, labels = outer[0].plan, outer[0].task, outer[0].plan.labels
    scores, surrounded = fitter.scores_at(outer, labels), fitter.mosaic.locate(labels)[2]
    if not surrounded.all():  # without neighbours there is nothing to smooth
        plain = fitter.scores_at([fit.unsmoothed for fit in outer], labels)
        scores = list(np.where(surrounded[:, None], scores, plain))
    scenes, parts = extent_of(extents, labels.rows), defaultdict(list)
    for fit, found in zip(outer, scores, strict=True):
        held = plan.folds.fold == plan.folds.fold[fit.holdout.score[0]]
        held[fit.holdout.train] = False
        held &= surrounded | fit.classifier.pixelwise
        for scene in np.unique(scenes[held]).tolist():
            index = np.flatnonzero(held & (scenes == scene))
            parts[scene].append((index, fit.task.decide(found[index], labels.classes)))

    def row(scene: int) -> dict[str, Any]:
        indices, answers = zip(*parts[scene], strict=True)
        truth = labels.take(np.concatenate(indices))
        figures = task.figures(truth, task.joined(list(answers)), labels.classes)
        return figures | {"pixels": len(truth)}

    return [row(scene) if scene in parts else None for scene in range(len(extents))]
