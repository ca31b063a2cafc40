"""Score any class map against labels."""

from typing import Any

import numpy as np

from hsijax import metrics
from hsijax.errors import InputError, warn
from hsijax.scene import MAX_CLASSES, Labels, Scene
from hsijax.splits import groups_of


def score_map(class_map: Scene, truth: Labels) -> dict[str, Any]:
    """Pixels where the map has no data are counted as ``unmapped``. Any other value is a class."""
    values = class_map.read_pixels(truth.rows, truth.cols, dtype=np.float64)[:, 0]
    mapped = ~np.isnan(values)
    if not mapped.any():
        raise InputError(
            f"None of the {len(truth):,} labelled pixels of {truth.name} lies on the data of "
            f"{class_map.name}. Check that both cover the same ground."
        )
    if (odd := values[mapped & (values != np.round(values))]).size:
        raise InputError(
            f"{class_map.name} holds {odd[0]:g}, which is not a class id. Give a map of whole "
            f"numbers."
        )
    if not mapped.all():
        warn(
            f"{(~mapped).sum():,} pixels of {truth.name} lie where {class_map.name} has no data, "
            f"and are not scored."
        )
    truth, predicted = truth.take(mapped), values[mapped].astype(np.int64)
    # A map may leave pixels as 0 or below: they are errors, but not a class of their own.
    classes = np.union1d(truth.classes, predicted[predicted > 0])
    if len(classes) > MAX_CLASSES:
        raise InputError(
            f"{class_map.name} holds over {MAX_CLASSES:,} different values. Give a map of class "
            f"ids."
        )
    summary = metrics.summarize(truth.ids, predicted, classes, groups=groups_of(truth))
    names = [class_map.class_names.get(k) or truth.name_of(k) for k in classes.tolist()]
    return summary | {"names": names, "unmapped": int((~mapped).sum())}
