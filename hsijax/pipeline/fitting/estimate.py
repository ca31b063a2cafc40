"""What the labels and the map say of the map's accuracy: the estimate, and the temperature."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from hsijax.metrics.calibration import temperature_for
from hsijax.metrics.controls import score_controls
from hsijax.metrics.map_accuracy import MapAccuracy, map_accuracy
from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.fitting.plan import Plan
from hsijax.scene import Labels
from hsijax.scene.label_checks import listed
from hsijax.scene.windows import extent_of
from hsijax.splits.folds import enough_of
from hsijax.stage import is_pixelwise

_LEAST_PIXELS = 3  # of a class: a fit on a single one says little about the model


def temperature_of(fitter: Fitter, fit: Fit) -> float:
    """It makes the mean confidence the overall accuracy that is to be expected.

    Half of that mean is over the map, and half over held-out labels, as much of a map may show
    nothing that was taught.
    """
    if not fit.task.calibrated or not (found := _accuracy(fitter, fit, fit.inner)):
        return 1.0
    logits = fitter.sample(fit)
    if fit.inner:
        held = np.random.default_rng(0).permutation(np.concatenate(fitter.scores(fit.inner)))
        logits = np.concatenate([logits, np.resize(held, logits.shape)])
    return temperature_for(logits, found.headline["oa"])


def withheld(plan: Plan) -> str | None:
    """Why the labels are too few for an estimate, and what to label next."""
    labels, classes = plan.labels, plan.labels.strata
    scored = np.concatenate([holdout.score for holdout in plan.holdouts])
    checked = np.unique(labels.ids[scored[plan.separate[scored]]])
    if plan.by_scene and plan.costly and 0 < 2 * len(checked) < len(classes):
        return (
            f"There is no estimate of the accuracy, as this recipe holds out only a few scenes, "
            f"and they have {len(checked)} of the {len(classes)} classes. Score it on test labels."
        )
    lacking = [k for k, count in classes.items() if k not in checked or count < _LEAST_PIXELS]
    if enough_of(len(classes) - len(lacking), len(checked) if plan.by_scene else len(classes)):
        return None
    return (
        f"There is no estimate of the accuracy yet, as too few classes are labelled in several "
        f"separate places. Label {listed(labels, lacking)} somewhere else, far from the others."
    )


def estimate_of(fitter: Fitter, fits: list[Fit]) -> dict[str, Any] | None:
    """From the best fit on each hold-out of a plan. ``None`` if one of them diverged."""
    plan, task, labels = fits[0].plan, fits[0].task, fits[0].plan.labels
    outer = [fit for fit in fits if len(fit.holdout.score)]
    index, scores = _held_out(fitter, outer)
    given = task.joined(
        [f.task.decide(s, labels.classes) for f, s in zip(outer, scores, strict=True)]
    )
    truth, weights = labels.take(np.concatenate(index)), plan.weights[np.concatenate(index)]
    pairs = [
        (labels.take(fit.holdout.train), labels.take(own))
        for fit, own in zip(outer, index, strict=True)
        if len(own)
    ]
    spectra, extents = fitter.tile.prepared.spectra, fitter.tile.prepared.scenes.extents

    def placed(own: Labels) -> Labels:
        """A scene that is held out has no label of its own, so it borrows the others' layout."""
        tops = np.array(extents)[extent_of(extents, own.rows), 0]
        return replace(own, rows=own.rows - tops * plan.by_scene)

    estimate = task.summary(truth, given, labels.classes, weights) | {
        "method": "one hold-out" if plan.costly else f"{len(outer)} folds",
        "trained": round(np.mean([len(fit.holdout.train) for fit in outer])),
        "places": [
            len(np.unique(plan.places[: len(labels)][own]))
            for own in labels.holds(labels.classes).T
        ],
        "grouped": plan.folds.grouped,
        "by_scene": plan.by_scene,
        "suggested": labels.suggested,
        "controls": score_controls(task, pairs, spectra, truth, labels.classes, weights, placed),
    }
    if not task.calibrated:
        return estimate
    if not (found := _accuracy(fitter, fits[0], outer)):
        return None
    held_out = {key: estimate[key] for key in found.headline}
    intervals = found.intervals(suggested=labels.suggested)
    return estimate | found.headline | {"intervals": intervals, "held_out": held_out}


def _accuracy(fitter: Fitter, model: Fit, held: list[Fit]) -> MapAccuracy | None:
    index, scores = _held_out(fitter, held)
    logits = fitter.sample(model.unsmoothed)
    if any(np.isnan(own).any() for own in (logits, *scores)):
        return None
    joined = np.concatenate([np.arange(0), *index])
    classes = np.asarray(model.plan.pixels.classes)[joined]
    given = np.concatenate([np.arange(0), *(own.argmax(axis=1) for own in scores)])
    judged = logits, classes, model.plan.places[joined], given == classes
    # The map's certainty on the fitted scenes says nothing of a new one.
    return map_accuracy(*judged, own_votes=0) if model.plan.by_scene else map_accuracy(*judged)


def _held_out(fitter: Fitter, fits: list[Fit]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each fit, the labels that it scores apart from their place, and their scores."""
    apart = [fit.plan.separate[fit.holdout.score] for fit in fits]
    index = [fit.holdout.score[own] for fit, own in zip(fits, apart, strict=True)]
    return index, [found[own] for found, own in zip(fitter.scores(fits), apart, strict=True)]


def scene_scores(fitter: Fitter, fits: list[Fit]) -> list[dict[str, Any] | None]:
    """Of each scene, on all its labels that the estimate's fits held out, and not on a sample."""
    extents, outer = fitter.tile.prepared.scenes.extents, [f for f in fits if len(f.holdout.score)]
    plan, task, labels = outer[0].plan, outer[0].task, outer[0].plan.labels
    rows, cols, surrounded = fitter.tile.locate(labels)
    scores = fitter.scores_at(outer, rows, cols)
    if not surrounded.all():  # without neighbours there is nothing to smooth
        plain = fitter.scores_at([fit.unsmoothed for fit in outer], rows, cols)
        scores = list(np.where(surrounded[:, None], scores, plain))
    scenes, parts = extent_of(extents, labels.rows), defaultdict(list)
    for fit, found in zip(outer, scores, strict=True):
        held = plan.folds.fold == plan.folds.fold[fit.holdout.score[0]]
        held[fit.holdout.train] = False
        held &= plan.separate[: len(labels)] & (surrounded | is_pixelwise(fit.classifier))
        for scene in np.unique(scenes[held]).tolist():
            index = np.flatnonzero(held & (scenes == scene))
            parts[scene].append((index, fit.task.decide(found[index], labels.classes)))

    def row(scene: int) -> dict[str, Any]:
        indices, answers = zip(*parts[scene], strict=True)
        truth = labels.take(np.concatenate(indices))
        figures = task.figures(truth, task.joined(list(answers)), labels.classes)
        return figures | {"pixels": len(truth)}

    return [row(scene) if scene in parts else None for scene in range(len(extents))]
