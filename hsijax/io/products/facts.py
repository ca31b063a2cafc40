"""What a product states about one of its cubes, in attributes or in a file of metadata."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from hsijax.scene import Georeference
from hsijax.scene.arrays.coordinates import swath_of
from hsijax.scene.arrays.variables import Variable, as_numbers, as_text, named


class NotStatedError(Exception):
    """The product lacks this key."""


@dataclass(frozen=True)
class Facts:
    """Looks keys up by name, or by a path of XML. In a key, ``{part}`` is this cube's."""

    part: str = ""
    shape: tuple[int, int] = (0, 0)
    bands: int = 0
    tree: Element | None = None
    cube: Variable | None = None
    variables: Sequence[Variable] = ()

    def __getitem__(self, key: str) -> np.ndarray:
        values = as_numbers(self._find(key))
        if values is None or not np.isfinite(values).all():
            raise NotStatedError(key)
        return values

    def has(self, key: str) -> bool:
        return self._find(key) is not None

    def first(self, *keys: str, default: float | None = None) -> np.ndarray:
        """Under the first of the keys that it has."""
        key = next(filter(self.has, keys), None)
        return np.array([default]) if key is None and default is not None else self[key or keys[0]]

    def text(self, key: str) -> str:
        if (found := self._find(key)) is None:
            raise NotStatedError(key)
        return as_text(found).strip()

    def swath(self, longitude: str, latitude: str) -> Georeference:
        """By the arrays of these names in the cube's own part of the file."""
        home = "/".join(self.cube.name.split("/")[:-2]) if self.cube else ""
        own = [v for v in self.variables if v.name.startswith(home) and v.shape == self.shape]
        lon, lat = (named(own, [name.lower()]) for name in (longitude, latitude))
        if lon is None or lat is None:
            raise NotStatedError(longitude)
        return swath_of(lon, lat)

    def _find(self, key: str) -> object:
        key = key.replace("{part}", self.part)
        if self.tree is not None:
            return [element.text or "" for element in self.tree.iterfind(f".//{key}")] or None
        stated = self.cube.inherited | self.cube.attributes if self.cube else {}
        if found := [value for name, value in stated.items() if name.lower() == key.lower()]:
            return found[0]
        arrays = (v for v in self.variables if v.name.rpartition("/")[2].lower() == key.lower())
        return next((array.whole() for array in arrays if len(array.shape) < 2), None)


Stated = Any  # numbers, a place or a truth, as suits the field of ``Product``
#: A key, or a function of several.
Fact = str | Callable[[Facts], Stated] | None
