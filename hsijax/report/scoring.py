"""Score a finished map on test labels. Nothing else ever reads them."""

from typing import Any

import numpy as np

from hsijax import metrics
from hsijax.errors import InputError, warn
from hsijax.pipeline import Model, Result, controls
from hsijax.pipeline.label_checks import apart, listed
from hsijax.scene import Labels
from hsijax.splits import groups_of

_CONTROL_PIXELS = 60_000


def score_test(model: Model, result: Result, test: Labels, used: list[Labels]) -> dict[str, Any]:
    """Pixels that trained the model or chose its settings, in ``used``, are not scored."""
    for labels in used:
        test = apart(test, labels)
    probabilities = result.at(test)
    valid = ~np.isnan(probabilities[:, 0])
    if not valid.all():
        warn(
            f"{(~valid).sum():,} pixels of {test.name} lie where {result.scene.name} has no data, "
            f"and are not scored."
        )
    test, probabilities = test.take(valid), probabilities[valid]
    require_pixels(test)
    if strangers := np.setdiff1d(test.classes, model.classes).tolist():
        warn(
            f"{test.name}: {listed(test, strangers)} has no training pixel, so the map is always "
            f"wrong there."
        )
    predicted, classes = result.classes_of(probabilities), np.union1d(model.classes, test.classes)
    summary = metrics.summarize(test.ids, predicted, classes, groups=groups_of(test))
    summary["calibration_error"] = metrics.calibration_error(
        probabilities.max(axis=1), predicted == test.ids
    )
    summary["names"] = [model.labels.names.get(k) or test.name_of(k) for k in classes.tolist()]
    if result.fitted:
        summary["controls"] = _controls(model, result, test, classes)
    return summary


def _controls(model: Model, result: Result, test: Labels, classes: np.ndarray) -> dict[str, Any]:
    def spectra(labels: Labels) -> np.ndarray:
        return model.bands.read_pixels(result.scene, labels).image[:, 0]

    some = test.take(np.sort(np.random.default_rng(0).permutation(len(test))[:_CONTROL_PIXELS]))
    guesses = controls.predict(model.labels, some, spectra)
    return {name: metrics.score(some.ids, ids, classes).headline for name, ids in guesses.items()}


def require_pixels(test: Labels) -> None:
    if not len(test):
        raise InputError(
            f"{test.name} has no pixel to score: none lies on valid data outside the training and "
            "validation labels. Give separate test labels, or leave out --test-labels."
        )
