"""An array that is read by slices, with its name, attributes and dimensions."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

Slices = tuple[slice, ...]
Attributes = dict[str, Any]  # as a file gives them: numbers, text, arrays or JSON


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Slices], np.ndarray]
    attributes: Attributes = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    inherited: Attributes = field(default_factory=dict)  # of its groups and its file

    @classmethod
    def of(cls, name: str, array: np.ndarray, **details: Any) -> "Variable":
        return cls(name, array.shape, array.dtype, array.__getitem__, **details)

    @cached_property
    def leaf(self) -> str:
        """The name in lower case, without its groups or structs."""
        return re.split(r"/|\.(?!\d)", self.name)[-1].lower()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def numeric(self) -> bool:
        return self.dtype.kind in "biuf" and self.size > 0

    def whole(self) -> np.ndarray:
        return np.asarray(self.read((slice(None),) * len(self.shape)))

    def transposed(self, order: Sequence[int]) -> "Variable":
        """With its axes in this order. Any that are left out must have one step."""

        def read(slices: Slices) -> np.ndarray:
            given = dict(zip(order, slices, strict=True))
            values = self.read(tuple(given.get(k, slice(None)) for k in range(len(self.shape))))
            values = np.moveaxis(values, order, range(len(order)))
            return values.reshape(values.shape[: len(order)])

        names = [self.dimensions[k] for k in order if len(self.dimensions) == len(self.shape)]
        shape = tuple(self.shape[k] for k in order)
        return replace(self, shape=shape, read=read, dimensions=tuple(names))

    def numbers(self, key: str) -> np.ndarray | None:
        return as_numbers(self.attributes[key]) if key in self.attributes else None

    def text(self, key: str) -> str:
        return as_text(self.attributes.get(key, ""))

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape))})"


def named(
    variables: Sequence[Variable], names: Iterable[str], size: int | None = None
) -> Variable | None:
    """The first variable with one of these names and, if given, this size."""
    return next(
        (v for n in names for v in variables if v.leaf == n and size in (None, v.size)), None
    )


def as_numbers(value: object) -> np.ndarray | None:
    """Numbers, also from text such as ``{400, 410}``."""
    try:
        found = np.ravel(np.asarray(value))
        if found.dtype.kind not in "biuf":
            found = np.array(re.sub(r"[][{}(),;]", " ", as_text(value)).split())
        return found.astype(float) if found.size else None
    except (ValueError, TypeError):
        return None


def as_text(value: object) -> str:
    items = np.ravel(np.asarray(value, object))
    return " ".join(v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in items)
