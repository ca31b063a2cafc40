"""Typed, bounded settings on frozen dataclasses, checked with messages that users can act on."""

import dataclasses
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, Literal, get_args, get_origin, get_type_hints

from hsijax.errors import InputError, unknown

#: A part of a recipe or a report: plain values by name, as TOML and JSON hold them.
Table = Mapping[str, Any]


def setting(
    default: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    traced: bool = False,
    each: str = "",
    length: tuple[int, float] = (1, math.inf),
    unused: Callable[[Any], bool] | None = None,
) -> Any:
    """A dataclass field with bounds.

    A ``traced`` setting changes no shape. It travels as an array, so candidates and trials that
    differ in it share one compiled program. A tuple's bounds hold for all its values. If it has
    one for ``each`` layer or the like, their number must be within ``length``. ``unused`` tells
    from the stage whether the setting changes no probability, so that its candidates share a fit.
    """
    limits = {"above": above, "at least": at_least, "at most": at_most}
    facts = {"limits": limits, "traced": traced, "each": each, "length": length, "unused": unused}
    return dataclasses.field(default=default, metadata=facts)


def setting_fields(owner: Any) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(owner) if field.init}


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**32:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 to {2**32 - 1:,}.")


def check_keys(owner: type, keys: Iterable[str], where: str) -> None:
    for key in keys:
        if key not in setting_fields(owner):
            raise unknown(f"setting of {where}:", key, setting_fields(owner))


def check_settings(instance: object, where: str) -> None:
    """Check each setting against its annotation and bounds, and freeze lists into tuples."""
    for name, field in setting_fields(instance).items():
        value = getattr(instance, name)
        if field.metadata.get("traced") and hasattr(value, "aval"):
            continue
        annotation, limits = _hints(type(instance))[name], field.metadata.get("limits", {})
        value = _checked(value, annotation, limits, f"{where}.{name}")
        object.__setattr__(instance, name, value)
        each, (least, most) = field.metadata.get("each"), field.metadata.get("length", (0, 0))
        if each and not value:
            raise InputError(f"{where}.{name} is empty. Give a number for at least one {each}.")
        if each and not least <= len(value) <= most:
            wanted = least if least == most else f"{least} to {most}"
            raise InputError(f"{where}.{name} needs {wanted} numbers, not {len(value)}.")


_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


_BOUNDS = {"above": operator.gt, "at least": operator.ge, "at most": operator.le}
_WANTED = {
    bool: (bool, "true or false"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
}


def _checked(value: Any, annotation: Any, limits: dict[str, float | None], name: str) -> Any:
    if get_origin(annotation) is tuple:
        values = value if isinstance(value, list | tuple) else [value]
        return tuple(_checked(item, get_args(annotation)[0], limits, name) for item in values)
    if get_origin(annotation) is Literal:
        if value not in get_args(annotation):
            raise unknown(f"value of {name}:", str(value), map(str, get_args(annotation)))
        return value
    if annotation not in _WANTED:
        return value
    accepted, wanted = _WANTED[annotation]
    if not isinstance(value, accepted) or isinstance(value, bool) != (annotation is bool):
        hint = " For candidates, write { choose = [...] }." if isinstance(value, list) else ""
        raise InputError(f"{name} must be {wanted}, not {value!r}.{hint}")
    value = annotation(value)
    if annotation is float and not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    for word, limit in limits.items():
        if limit is not None and not _BOUNDS[word](value, limit):
            raise InputError(f"{name} must be {word} {limit:g}, not {value:g}.")
    return value
