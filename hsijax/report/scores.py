"""Score a finished map on test labels. Nothing else ever reads them."""

from dataclasses import replace
from functools import partial

import numpy as np

from hsijax import metrics
from hsijax.errors import ElsewhereError, warn
from hsijax.manifests import Json
from hsijax.metrics.controls import score_controls
from hsijax.pipeline import Model, Result
from hsijax.report.rasters import legend_of
from hsijax.scene import Labels, gather
from hsijax.scene.identity import classes_of, matched, require_shared_class
from hsijax.scene.label_checks import apart, listed
from hsijax.splits import groups_of

_CONTROL_PIXELS = 60_000


def score_test(model: Model, result: Result, test: Labels, used: list[Labels]) -> Json:
    """Pixels that trained the model are not scored, and nor are those in ``used``.

    Where novel pixels have a class of their own, that is the right one for every untaught class.
    """
    task, test = model.task, model.task.suited(test, model.recipe.name)
    test = matched(test, classes_of(model.labels))
    if not result.unknown:
        require_shared_class(test, model.classes.tolist(), "the model")
    for labels in filter(None, [*used, result.trained]):
        test = apart(test, labels)
    probabilities, novelty = result.split(result.stored_at(test.rows, test.cols))
    valid = ~np.isnan(probabilities[:, 0])
    if not valid.all():
        warn(
            f"{(~valid).sum():,} pixels of {test.name} lie where {result.scene.name} has no data, "
            f"and are not scored."
        )
    test, probabilities = test.take(valid), probabilities[valid]
    require_pixels(test)
    if strangers := np.setdiff1d(test.classes, model.classes).tolist():
        fate = "unknown counts as right" if result.unknown else "the map is always wrong"
        warn(f"{test.name}: {listed(test, strangers)} has no training pixel, so {fate} there.")
    given = confident = task.decide(probabilities, model.classes)
    groups, names = groups_of(test), dict(model.labels.names)
    if result.unknown_id and novelty is not None:
        given = result.classes_of(probabilities, novelty[valid])
        test = replace(
            test, ids=np.where(np.isin(test.ids, strangers), result.unknown_id, test.ids)
        )
        names[result.unknown_id] = legend_of(model.labels, True)[0][result.unknown_id]
    if result.cleaning:
        cleaned = np.empty(len(test), result.dtype)
        given = gather(result.read_classes, test.rows, test.cols, cleaned, side=256).astype(int)
        confident = np.where(np.isin(given, model.classes), given, confident)
    summary = task.summary(test, given, result.map_ids, groups=groups)
    if task.calibrated:
        summary["calibration_error"] = metrics.calibration_error(
            result.confidence_of(probabilities, np.asarray(confident)),
            np.asarray(confident) == test.ids,
        )
    summary["names"] = [names.get(k) or test.name_of(k) for k in summary["classes"]]
    if result.fitted and not model.extents:
        some = test.take(np.sort(np.random.default_rng(0).permutation(len(test))[:_CONTROL_PIXELS]))
        spectra, pairs = partial(model.bands.read_pixels, result.scene), [(model.labels, some)]
        summary["controls"] = score_controls(task, pairs, spectra, some, model.classes)
    return summary


def require_pixels(test: Labels) -> None:
    if not len(test):
        raise ElsewhereError(
            f"{test.name} has no pixel to score: none lies on valid data outside the training and "
            "validation labels. Give separate test labels, or leave out `test_labels`."
        )
