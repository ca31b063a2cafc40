"""All that the page saves, as a value: classes, labelled pixels and skipped places."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsijax.scene import Colour, Labels


class Class(NamedTuple):
    name: str
    colour: Colour


@dataclass(frozen=True, eq=False)
class Content:
    pixels: tuple[Labels, ...]  # of each scene; ``labels`` adds the classes' names and colours
    classes: Mapping[int, Class] = field(default_factory=dict)
    skipped: tuple[tuple[int, int, int], ...] = ()  # scene, row and column
    revision: int = 0  # rises whenever a pixel's class changes

    @cached_property
    def counts(self) -> Counter[int]:
        """The pixels of each class that has some."""
        return sum((Counter(own.counts) for own in self.pixels), Counter())

    def labels(self, scene: int, name: str = "the labelling") -> Labels:
        names = {k: own.name for k, own in self.classes.items()}
        colours = {k: own.colour for k, own in self.classes.items()}
        made_up = frozenset(k for k, title in names.items() if title != f"class {k}")
        return replace(self.pixels[scene], name=name, names=names, colours=colours, made_up=made_up)


def differ(one: Labels, other: Labels) -> bool:
    return not np.array_equal(one.claims, other.claims)
