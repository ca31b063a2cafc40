"""Splits of a ground truth into training, validation and test pixels."""

from typing import NamedTuple

import numpy as np

from hsijax.scene import Labels


class Split(NamedTuple):
    train: Labels
    validation: Labels | None
    test: Labels


def per_class(labels: Labels, count: int, *, validation: int = 0, seed: int = 0) -> Split:
    """``count`` random training pixels a class, but at most half of the class.

    Validation pixels come from the rest, and take at most half of that.
    """
    rng = np.random.default_rng(seed)
    role = np.full(len(labels), 2)
    for class_id in labels.classes:
        members = rng.permutation(np.flatnonzero(labels.ids == class_id))
        trained = min(count, len(members) // 2)
        role[members[:trained]] = 0
        role[members[trained : trained + min(validation, (len(members) - trained) // 2)]] = 1
    train, held, test = (labels.take(role == k) for k in range(3))
    return Split(train, held if validation else None, test)
