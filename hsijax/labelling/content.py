"""All that the page saves, as a value: classes, labelled pixels and skipped places."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsijax.scene import Colour, Labels
from hsijax.scene.classes import NO_CLASS


class Class(NamedTuple):
    name: str
    colour: Colour


class Painted(NamedTuple):
    """Pixels of one scene, in reading order. An erased one stays, with ``NO_CLASS``."""

    flat: np.ndarray = np.zeros(0, np.int64)
    ids: np.ndarray = np.zeros(0, np.int32)
    edits: np.ndarray = np.zeros(0, np.int32)  # the number of the last edit of each
    suggested: np.ndarray = np.zeros(0, bool)  # whether the label of each answers a question

    @classmethod
    def of(
        cls,
        flat: np.ndarray,
        ids: np.ndarray | int,
        edit: int = 0,
        suggested: np.ndarray | bool = False,
    ) -> "Painted":
        ids, edits = (np.full(len(flat), values, np.int32) for values in (ids, edit))
        return cls(flat, ids, edits, np.full(len(flat), suggested))

    def take(self, which: np.ndarray) -> "Painted":
        return Painted(*(column[which] for column in self))

    def over(self, below: "Painted") -> "Painted":
        both = Painted(*map(np.concatenate, zip(self, below, strict=True)))
        return both.take(np.unique(both.flat, return_index=True)[1])

    def at(self, flat: np.ndarray) -> "Painted":
        return self.take(np.isin(self.flat, flat)).over(Painted.of(flat, NO_CLASS))


class Change(NamedTuple):
    classes: Mapping[int, Class | None] = {}  # None deletes
    pixels: Mapping[int, Painted] = {}  # by scene


@dataclass(frozen=True, eq=False)
class Content:
    shapes: tuple[tuple[int, int], ...]  # of the scenes
    pixels: Mapping[int, Painted] = field(default_factory=dict)  # by scene
    classes: Mapping[int, Class] = field(default_factory=dict)
    skipped: tuple[tuple[int, int, int], ...] = ()  # scene, row and column
    revision: int = 0  # rises whenever a pixel's class changes

    @cached_property
    def counts(self) -> Counter[int]:
        """The pixels of each class that has some."""
        return sum((Counter(self.labels(scene).counts) for scene in self.pixels), Counter())

    def painted(self, scene: int) -> Painted:
        return self.pixels.get(scene, Painted())

    def labels(self, scene: int, name: str = "the labelling") -> Labels:
        flat, ids, _, suggested = (own := self.painted(scene)).take(own.ids != NO_CLASS)
        rows, cols = (part.astype(np.int32) for part in np.divmod(flat, self.shapes[scene][1]))
        names = {k: own.name for k, own in self.classes.items()}
        colours = {k: own.colour for k, own in self.classes.items()}
        made_up = frozenset(k for k, title in names.items() if title != f"class {k}")
        labels = Labels(self.shapes[scene], rows, cols, ids, name, names=names, colours=colours)
        return replace(labels, made_up=made_up, suggested=bool(suggested.any()))

    def under(self, change: Change) -> Change:
        """What it would replace."""
        pixels = {scene: self.painted(scene).at(own.flat) for scene, own in change.pixels.items()}
        return Change({k: self.classes.get(k) for k in change.classes}, pixels)

    def changed(self, change: Change) -> "Content":
        """No pixel gets a class that is gone, and no class goes while it has pixels."""
        classes = {**self.classes, **{k: own for k, own in change.classes.items() if own}}
        pixels, before, differs = dict(self.pixels), self.under(change).pixels, False
        for scene, own in change.pixels.items():
            own = own._replace(ids=np.where(np.isin(own.ids, [*classes]), own.ids, NO_CLASS))
            pixels[scene] = own.over(self.painted(scene))
            differs |= bool((own.ids != before[scene].ids).any())
        new = replace(self, pixels=pixels, classes=classes, revision=self.revision + differs)
        gone = {k for k, own in change.classes.items() if not (own or new.counts[k])}
        return replace(new, classes={k: classes[k] for k in sorted(classes.keys() - gone)})
