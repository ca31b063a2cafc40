"""Refuse labels that cannot be learned from, and warn of those that will disappoint."""

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.io.bands.sampling import is_small, pixel_budget
from hsijax.pipeline.fitting.plan import Trial
from hsijax.pipeline.fitting.preparing import Groundwork
from hsijax.scene import Labels, MultiLabels
from hsijax.splits import thin

_UNEVEN = 50


def usable_labels(
    groundwork: Groundwork, train: Labels, validation: Labels | None
) -> tuple[Labels, Labels | None]:
    train = on_valid_pixels(groundwork, _within_budget(groundwork, train))
    (check_presence if isinstance(train, MultiLabels) else _check_counts)(groundwork, train)
    if validation is None:
        return train, None
    validation = on_valid_pixels(groundwork, _within_budget(groundwork, apart(validation, train)))
    if strangers := np.setdiff1d(validation.classes, train.classes).tolist():
        warn(
            f"{validation.name}: {listed(validation, strangers)} has no training pixel, and is "
            f"left out."
        )
        validation = validation.take(np.isin(validation.ids, train.classes))
    if not len(validation):
        raise InputError(
            f"{validation.name} has no usable pixel apart from those of {train.name}. Give "
            "separate validation labels, or none: some training labels are then held out."
        )
    return train, validation


def _check_counts(groundwork: Groundwork, train: Labels) -> None:
    counts = train.counts
    if len(counts) < 2:
        held = f"{len(train):,} pixels, all of {train.name_of(*counts)}" if counts else "no pixel"
        raise InputError(
            f"{train.name} labels {held} on the valid part of {groundwork.scene.name}, and a map "
            "needs at least two classes. Add labels of another class. If 0 is a class, say so "
            "with --unlabelled."
        )
    if single := [k for k, count in counts.items() if count == 1]:
        warn(
            f"{train.name} has only one pixel of {listed(train, single)}. Such a class is learned "
            "poorly, and the estimate cannot score it."
        )
    smallest, largest = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
    if counts[largest] >= _UNEVEN * counts[smallest]:
        warn(
            f"The classes of {train.name} are very uneven: {counts[largest]:,} pixels of "
            f"{train.name_of(largest)} against {counts[smallest]:,} of {train.name_of(smallest)}. "
            "Overall accuracy hides the small ones, so read the scores of each class."
        )


def check_presence(groundwork: Groundwork, labels: Labels) -> None:
    if not len(labels):
        raise InputError(
            f"{labels.name} labels no pixel on the valid part of {groundwork.scene.name}. Check "
            "that they cover the same ground, or lower --min-cover or --min-mapped."
        )
    for word, count in (("none", 0), ("every one", len(labels))):
        if constant := [k for k, n in labels.counts.items() if n == count]:
            warn(
                f"{listed(labels, constant)} is present in {word} of the pixels of {labels.name}. "
                "It gets that prediction everywhere, and its AUC is undefined."
            )


def on_valid_pixels(groundwork: Groundwork, labels: Labels) -> Labels:
    valid = groundwork.spectra(labels).valid[:, 0]
    if not valid.all():
        warn(
            f"{(~valid).sum():,} of the {len(labels):,} pixels of {labels.name} lie where "
            f"{groundwork.scene.name} has no data, and are left out."
        )
    return labels.take(valid)


def apart(labels: Labels, used: Labels) -> Labels:
    """``labels`` without the pixels that ``used`` holds too."""
    rest = labels.without(used)
    if len(rest) < len(labels):
        warn(
            f"{len(labels) - len(rest):,} pixels of {labels.name} are also in {used.name}, and are "
            f"not scored."
        )
    return rest


def warn_of_folds(trial: Trial) -> None:
    if trial.folds.cut:
        warn(
            f"In {trial.train.name}, all pixels of {listed(trial.train, list(trial.folds.cut))} "
            "lie in one patch, which was cut into parts to be held out. Neighbours predict each "
            "other, so the estimate is too high there. Label a second patch."
        )
    if lost := len(trial.train) - int(trial.usable.sum()):
        warn(
            f"The surroundings of {lost:,} of the {len(trial.train):,} pixels of "
            f"{trial.train.name} do not fit in memory, and this classifier cannot train without."
        )
    if trial.costly and trial.studies[-1].outer is not None and not trial.needs.multi_label:
        scored = trial.class_ids[trial.classes[trial.sample[trial.scored(0)]]]
        if missed := np.setdiff1d(trial.class_ids, scored).tolist():
            warn(
                f"The estimate's hold-out has no pixel of {listed(trial.train, missed)}, so it "
                "says nothing of them. Label more patches, or hold out more with --set "
                "fitting.folds=3."
            )
    if trial.needs.choosing and not trial.studies[0].checks:
        warn(
            f"{trial.train.name} has too few pixels to hold any out, so settings were not tuned "
            "and probabilities are not calibrated."
        )


def listed(labels: Labels, ids: list[int]) -> str:
    names = [labels.name_of(k) for k in ids]
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _within_budget(groundwork: Groundwork, labels: Labels) -> Labels:
    limit = pixel_budget(groundwork.scene)
    if is_small(groundwork.scene) or len(labels) <= limit:
        return labels
    warn(
        f"{labels.name} has {len(labels):,} pixels. Fitting uses {limit:,} of them, drawn at "
        "random, and thins the largest classes first."
    )
    return labels.take(thin(labels.ids, limit))
