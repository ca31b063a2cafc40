"""Labels of several scenes: one file for all of them, and one id for each class."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsijax.errors import ElsewhereError, InputError, warn
from hsijax.inputs import read_labels
from hsijax.scene import Labels, MultiLabels, Scene, Window
from hsijax.scene.classes import LabelOptions, assign_ids, name_key


class SharedLabels:
    """One file, put on one scene after another. ``read`` takes the arguments of ``read_labels``."""

    def __init__(self, source: Any, read: Callable[..., Labels] = read_labels) -> None:
        self._source, self._read = source, read
        self._missed: np.ndarray | None = None  # the shapes that no scene so far has held
        self._layouts: Counter[tuple[str, int]] = Counter()
        self._refusal: InputError | None = None

    def __call__(self, scene: Scene, **options: Any) -> Labels | None:
        try:
            labels = self._read(self._source, scene, outside=self._miss, **options)
        except ElsewhereError as error:
            self._refusal = self._refusal or ElsewhereError(str(error))
            return None
        if len(labels):
            self._layouts[labels.name, hash((labels.rows.tobytes(), labels.cols.tobytes()))] += 1
        return labels

    def check(self) -> None:
        """After the last scene: refuse labels that lie on none, and count those left out."""
        if not self._layouts and self._refusal:
            raise InputError(f"No cube holds any of the labels. {self._refusal}")
        for (name, _), scenes in self._layouts.most_common(1):
            if self._missed is not None and self._missed.any():
                warn(
                    f"{self._missed.sum():,} of the {len(self._missed):,} places of {name} lie "
                    "outside every cube, and are left out."
                )
            if scenes > 1:
                warn(
                    f"{name} labels the very same pixels in {scenes} cubes. If it was drawn for "
                    "only one of them, repeat --labels, once for each cube."
                )

    def _miss(self, outside: np.ndarray) -> None:
        alike = self._missed is not None and len(self._missed) == len(outside)
        self._missed = outside & self._missed if alike else outside


def with_one_numbering(parts: Sequence[Labels]) -> list[Labels]:
    """If files disagree on a name's id, or on an id's name, all take new ids by name."""
    named = {(k, name_key(own.names[k])) for own in parts for k in own.counts if k in own.names}
    bare = [own for own in parts if own.counts.keys() - own.names.keys()]
    if len(named) == len({k for k, _ in named}) == len({key for _, key in named}):
        if named and (nameless := [own for own in bare if not own.names]):
            warn(
                f"{nameless[0].name} only numbers its classes, while other labels name theirs. "
                "They were matched by id: check that each id means the same in all."
            )
        return list(parts)
    if bare:
        raise InputError(
            f"The label files give their classes different ids, so those are matched by name, but "
            f"{bare[0].name} has classes without one. Name them, or use the same ids in all files."
        )
    titles = [name for own in parts for k, name in own.names.items() if k in own.counts]
    ids, names = assign_ids("the labels", titles, LabelOptions(unlabelled=(-1,)))
    by_name = dict(zip(titles, ids.tolist(), strict=True))
    return [_renamed(own, {k: by_name[own.names[k]] for k in own.counts}, names) for own in parts]


def joined_labels(
    parts: Sequence[tuple[Labels, Window]], shape: tuple[int, int], name: str
) -> Labels:
    """On a grid of ``shape``, in which each part has its window, one below another."""
    labels = [own for own, _ in parts]
    rows = np.concatenate([own.rows + window.row for own, window in parts])
    cols, ids = (np.concatenate([getattr(own, key) for own in labels]) for key in ("cols", "ids"))
    alike = len({own.name for own in labels}) == 1
    details: dict[str, Any] = {"name": labels[0].name if alike else name}
    for key in ("names", "colours"):
        details[key] = {k: value for own in labels[::-1] for k, value in getattr(own, key).items()}
    if not isinstance(labels[0], MultiLabels):
        return Labels(shape, rows, cols, ids, **details)
    classes = np.unique(np.concatenate([own.classes for own in labels]))
    present = np.concatenate([own.holds(classes) for own in labels])
    return MultiLabels.of(shape, rows, cols, present, classes, **details)


def _renamed(labels: Labels, new: dict[int, int], names: dict[int, str]) -> Labels:
    colours = {new[k]: colour for k, colour in labels.colours.items() if k in new}
    ids = np.array([new[k] for k in labels.classes.tolist()], np.int32)
    moved = ids[np.searchsorted(labels.classes, labels.ids)]
    labels = replace(labels, ids=moved, names=names, colours=colours)
    if isinstance(labels, MultiLabels):
        return replace(labels, class_ids=np.sort(ids), present=labels.present[:, np.argsort(ids)])
    return labels
