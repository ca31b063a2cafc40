"""What the caller says about a file of labels."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hsijax.scene import MIN_COVER, Colour
from hsijax.scene.classes import ListedClass, as_number, is_background, is_colour, name_key

MIN_MAPPED = 0.75  # of a pixel, which a finer map must cover for the pixel to be labelled
READ_AS_MULTI_LABEL = "For several classes a pixel, choose `multi_label=True`."


class LabelOptions(NamedTuple):
    class_field: str | None = None
    layer: str | None = None
    unlabelled: tuple[float | str, ...] | None = None
    encoding: str | None = None
    #: The names of classes that are known, by id. Answers may give either.
    known: Mapping[int, str] | None = None
    multi_label: bool = False
    min_cover: float = MIN_COVER
    min_mapped: float = MIN_MAPPED
    coordinates: str | None = None
    crs: str | None = None
    outside: Callable[[np.ndarray], None] | None = None
    turn: int | str | None = None
    answered: bool = False  # the cells are answers, which may mix ids and names
    met: set[str] | None = None  # collects the keys of the names that ``skips`` has found

    @property
    def skipped_numbers(self) -> list[float]:
        numbers = (as_number(value) for value in self.unlabelled or ())
        return [number for number in numbers if number is not None] or [0]

    def skips(self, name: str) -> bool:
        found = name_key(name) in map(name_key, self.unlabelled or ())
        if found and self.met is not None:
            self.met.add(name_key(name))
        return found

    @property
    def unmet(self) -> list[str]:
        """The names and colours in ``unlabelled`` that no class has had. Black is always known."""
        names = (str(value) for value in self.unlabelled or () if as_number(value) is None)
        return [name for name in names if name_key(name) not in {"#000000", *(self.met or ())}]

    @property
    def names_background(self) -> bool:
        """Whether the user has said which id or colour marks no label, so that no other does."""
        return any(as_number(v) is not None or is_colour(str(v)) for v in self.unlabelled or ())

    @property
    def keeps_all(self) -> bool:
        return min(self.skipped_numbers) < 0

    def title_of(self, colour: Colour, listed: ListedClass | None) -> str | None:
        """Of a colour in a mask: its name, or itself; or ``None`` if it marks no label."""
        shade = f"#{bytes(colour).hex()}"
        if self.skips(shade) or (listed and self.skips(listed.name)):
            return None
        if listed:
            blank = is_background(listed.name, listed.id if any(colour) else 0)
            return None if blank and not self.keeps_all else listed.name
        replaced = self.keeps_all or any(is_colour(str(v)) for v in self.unlabelled or ())
        return shade if any(colour) or replaced else None
