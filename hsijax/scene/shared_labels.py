"""Labels of several scenes: one file for all of them, and one grid for all of theirs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hsijax.errors import ElsewhereError, InputError, own_warnings, warn
from hsijax.scene.cubes import Georeference, Scene
from hsijax.scene.identity import joined_details
from hsijax.scene.labels import Labels, MultiLabels
from hsijax.scene.windows import Window


class UnplacedError(InputError):
    """Labels that would fall on any cube, and were given for several."""


class SharedLabels:
    """One file, put on one scene after another. ``read`` takes the arguments of ``read_labels``."""

    def __init__(self, source: Any, read: Callable[..., Labels]) -> None:
        self._source, self._read = source, read
        self._missed: np.ndarray | None = None  # the shapes that no scene so far has held
        self._first: tuple[str, str, Georeference] | None = None  # labels, their scene, its place
        self._tells_apart = False
        self._refusal: InputError | None = None

    def __call__(self, scene: Scene, **options: Any) -> Labels | None:
        try:
            labels = self._read(self._source, scene, outside=self._miss, **options)
        except ElsewhereError as error:
            self._refusal = self._refusal or ElsewhereError(str(error))
            return None
        if len(labels):
            self._first = self._first or (labels.name, scene.name, scene.georeference)
            self._require_place(labels, scene, options)
        return labels

    def check(self) -> None:
        """After the last scene: refuse labels that lie on none, and count those left out."""
        if not self._first and self._refusal:
            raise InputError(f"No cube holds any of the labels. {self._refusal}")
        if self._first and self._missed is not None and self._missed.any():
            warn(
                f"{self._missed.sum():,} of the {len(self._missed):,} places of {self._first[0]} "
                "lie outside every cube, and are left out."
            )

    def _require_place(self, labels: Labels, scene: Scene, options: dict[str, Any]) -> None:
        """A file that gives the same pixels to a cube of no name or place was drawn for any one."""
        _, first, place = self._first or ("", scene.name, scene.georeference)
        same_ground = place.transform is not None and place == scene.georeference
        if self._tells_apart or first == scene.name or same_ground:
            return
        stranger = replace(scene, name="any cube", georeference=Georeference())
        try:
            with own_warnings(quiet=True):
                anywhere = self._read(self._source, stranger, outside=lambda _: None, **options)
            self._tells_apart = not np.array_equal(anywhere.flat, labels.flat)
        except InputError:
            self._tells_apart = True
        if not self._tells_apart:
            raise UnplacedError(
                f"{labels.name} does not say whether it was drawn on {first} or on {scene.name}. "
                "Give the labels once for each cube, in their order: none for a cube without, or "
                "the same file again where it holds for both."
            )

    def _miss(self, outside: np.ndarray) -> None:
        alike = self._missed is not None and len(self._missed) == len(outside)
        self._missed = outside & self._missed if alike else outside


def joined_labels(
    parts: Sequence[tuple[Labels, Window]], shape: tuple[int, int], name: str
) -> Labels:
    """On a grid of ``shape``, in which each part has its window, one below another."""
    labels = [own for own, _ in parts]
    rows = np.concatenate([own.rows + window.row for own, window in parts])
    cols, ids = (np.concatenate([getattr(own, key) for own in labels]) for key in ("cols", "ids"))
    alike = len({own.name for own in labels}) == 1
    details = joined_details(labels, labels[0].name if alike else name)
    if not isinstance(labels[0], MultiLabels):
        return Labels(shape, rows, cols, ids, **details)
    classes = np.unique(np.concatenate([own.classes for own in labels]))
    present = np.concatenate([own.holds(classes) for own in labels])
    return MultiLabels.of(shape, rows, cols, present, classes, **details)
