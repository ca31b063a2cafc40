"""Score any class map against labels."""

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.manifests import Json
from hsijax.metrics.multi_label import Votes
from hsijax.metrics.tasks import Answers, MultiLabelTask, Task
from hsijax.scene import MAX_CLASSES, Labels, Scene
from hsijax.scene.identity import classes_of_map, matched, require_shared_class
from hsijax.splits import groups_of


def score_map(class_map: Scene, truth: Labels, threshold: float | None = None) -> Json:
    """Pixels where the map has no data are counted as ``unmapped``. Any other value is a class.

    A map of several bands has one for each class, which is present from ``threshold``. The
    classes of ``truth`` are matched with the map's by name, by colour, or by the files' own ids.
    """
    values = class_map.read_pixels(truth.rows, truth.cols, dtype=np.float64)
    mapped = ~np.isnan(values).all(axis=1)
    if not mapped.any():
        raise InputError(
            f"None of the {len(truth):,} labelled pixels of {truth.name} lies on the data of "
            f"{class_map.name}. Check that both cover the same ground."
        )
    given: Answers
    if class_map.bands == 1:
        task = Task()
        given, classes = _ids(class_map, values[mapped, 0])
    else:
        task = MultiLabelTask()
        given, classes = _votes(class_map, np.nan_to_num(values[mapped]), threshold)
    if not mapped.all():
        warn(
            f"{(~mapped).sum():,} pixels of {truth.name} lie where {class_map.name} has no data, "
            f"and are not scored."
        )
    zero = [0] * (class_map.class_zero or 0 in truth.classes)
    known = classes_of_map(class_map, [*classes, *zero * bool((values == 0).any())])
    truth = matched(truth.take(mapped), known)
    if truth.made_up:
        require_shared_class(truth, (own.id for own in known), class_map.name)
    scores = task.summary(truth, given, classes, groups=groups_of(truth))
    names = [class_map.class_names.get(k) or truth.name_of(k) for k in scores["classes"]]
    return scores | {"names": names, "unmapped": int((~mapped).sum())}


def class_ids(class_map: Scene, values: np.ndarray) -> np.ndarray:
    """Some of a map's values, as integers."""
    if (odd := values[(values != np.round(values)) | (np.abs(values) > 2**53)]).size:
        raise InputError(
            f"{class_map.name} holds {odd[0]:g}, which is not a class id. Give a map of whole "
            f"numbers."
        )
    return values.astype(np.int64)


def check_class_count(class_map: Scene, count: int) -> None:
    if count > MAX_CLASSES:
        raise InputError(
            f"{class_map.name} holds over {MAX_CLASSES:,} different values. Give a map of class "
            f"ids."
        )


def _ids(class_map: Scene, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    predicted = class_ids(class_map, values)
    # A map may leave pixels as 0 or below: they are errors, but not a class of their own.
    classes = np.unique(predicted[predicted > 0])
    check_class_count(class_map, len(classes))
    return predicted, classes


def _votes(
    class_map: Scene, values: np.ndarray, threshold: float | None
) -> tuple[Votes, np.ndarray]:
    exclusive = (values % 1 != 0).any() and np.allclose(values.sum(axis=1), 1, atol=1e-3)
    if values.max() > 1.01 or (exclusive and threshold is None):
        raise InputError(
            f"{class_map.name} has {class_map.bands} bands, but a class map has one, or a band of "
            "0 and 1 for each class. Give map.tif, or fractions with `threshold`."
        )
    classes = np.array(class_map.band_classes or range(1, class_map.bands + 1))
    return Votes(values, 0.5 if threshold is None else threshold), classes
