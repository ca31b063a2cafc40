"""From what a file calls its classes to ids, and from claims on pixels to ``Labels``."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.scene import MAX_CLASS_ID, MAX_CLASSES, Labels

NO_CLASS = -1
_MISSING = ("", "na", "n/a", "#n/a", "null", "?", "-")
_CLASS_FIELDS = ("class", "classid", "classname", "label", "klasse", "classe", "clase", "category")


class LabelOptions(NamedTuple):
    class_field: str | None = None
    layer: str | None = None
    unlabelled: tuple[float | str, ...] | None = None
    encoding: str | None = None
    #: The ids that names already have. Empty if the known classes have no names; None if none are.
    known: Mapping[int, str] | None = None

    @property
    def skipped_numbers(self) -> list[float]:
        numbers = (_number(value) for value in self.unlabelled or ())
        return [number for number in numbers if number is not None] or [0]

    def skips(self, name: str) -> bool:
        return _key(name) in map(_key, self.unlabelled or ())


def plain(text: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def class_field(source: str, fields: Sequence[str], asked: str | None) -> int:
    """The place of the field that holds the classes."""
    if asked is not None and asked in fields:
        return fields.index(asked)
    wanted = _CLASS_FIELDS if asked is None else (plain(asked),)
    found = [place for place, field in enumerate(fields) if plain(field) in wanted]
    exact = [place for place in found if plain(fields[place]) == "class"]
    if len(exact or found) == 1 or (asked is None and len(fields) == 1):
        return (exact or found or [0])[0]
    if not fields:
        raise InputError(f"{source} has no field for the class. Add one, and name it 'class'.")
    problem = f"has no field '{asked}'" if asked else "has several fields that could hold the class"
    raise InputError(f"{source} {problem}. Name one with --class-field: {', '.join(fields)}.")


def assign_ids(
    source: str, values: Iterable[Any], options: LabelOptions, *, in_order: bool = False
) -> tuple[np.ndarray, dict[int, str]]:
    """An id or ``NO_CLASS`` for each value, and the ids' names.

    Numbers are their own ids. Text is numbered from 1, alphabetically or ``in_order``, after any
    known names. Case, spaces and a full stop at the end do not make another class.
    """
    texts = [_text(value) for value in values]
    numbers = {text: _number(text) for text in dict.fromkeys(texts)}
    distinct = [
        text
        for text, number in numbers.items()
        if (
            _key(text) not in _MISSING and not options.skips(text)
            if number is None
            else number >= 0 and number not in options.skipped_numbers
        )
    ]
    if len(distinct) > MAX_CLASSES:
        raise InputError(
            f"{source} has {len(distinct):,} different classes, and the limit is {MAX_CLASSES:,}. "
            "Name the right field with --class-field."
        )
    words = [text for text in distinct if numbers[text] is None]
    if not words:
        ids = {text: _id(source, numbers[text] or 0.0) for text in distinct}
        return np.array([ids.get(text, NO_CLASS) for text in texts], int), {}
    if 2 * len(words) < len(distinct):
        raise InputError(
            f"The classes of {source} are numbers, but for '{words[0]}'. Correct that, or leave "
            "it out with --unlabelled."
        )
    if options.known is not None and not options.known:
        raise InputError(
            f"{source} names its classes, such as '{words[0]}', but the classes that it must match "
            "have only numbers. Name a numeric field with --class-field."
        )
    by_name = {_key(name): k for k, name in (options.known or {}).items()}
    names: dict[int, str] = {}
    for text in distinct if in_order else sorted(distinct, key=lambda text: (_key(text), text)):
        names.setdefault(by_name.setdefault(_key(text), max(by_name.values(), default=0) + 1), text)
    ids = {text: by_name[_key(text)] for text in distinct}
    return np.array([ids.get(text, NO_CLASS) for text in texts], int), names


def renumbered(labels: Labels, known: Mapping[int, str] | None) -> Labels:
    """If a class has a known name under another id, all classes take their ids by name."""
    ids = {_key(name): k for k, name in (known or {}).items()}
    if all(ids.get(_key(name), k) == k for k, name in labels.names.items()):
        return labels
    old = labels.classes.tolist()
    new, names = assign_ids(labels.name, map(labels.name_of, old), LabelOptions(known=known))
    colours = {
        n: labels.colours[k] for k, n in zip(old, new.tolist(), strict=True) if k in labels.colours
    }
    notes = (*labels.notes, "Its ids differ from those in use, so classes were matched by name.")
    moved = replace(
        labels,
        ids=new[np.searchsorted(old, labels.ids)].astype(np.int32),
        names=names,
        colours=colours,
        notes=notes,
    )
    return moved.take(moved.ids != NO_CLASS)


def from_claims(
    source: str,
    shape: tuple[int, int],
    rows: np.ndarray,
    cols: np.ndarray,
    ids: np.ndarray,
    **details: Any,
) -> Labels:
    """Pixels may be claimed many times. One that two classes claim is left out."""
    flat = rows.astype(np.int64) * shape[1] + cols
    order = np.lexsort((ids, flat))
    flat, ids = flat[order], ids[order]
    pixels, first, counts = np.unique(flat, return_index=True, return_counts=True)
    agreed = ids[first] == ids[first + counts - 1]
    if not agreed.all():
        warn(f"{source}: {(~agreed).sum():,} pixels are claimed by two classes, and are left out.")
    parts = (*np.divmod(pixels[agreed], shape[1]), ids[first][agreed])
    down, across, classes = (part.astype(np.int32) for part in parts)
    return Labels(shape, down, across, classes, source, **details)


def count_outside(source: str, outside: int, total: int, what: str, scene: str) -> None:
    if total and outside == total:
        raise InputError(
            f"All {total:,} {what} of {source} lie outside {scene}. Check their CRS, and that the "
            "coordinates are not swapped."
        )
    if outside:
        warn(
            f"{outside:,} of the {total:,} {what} of {source} lie outside {scene}, and are left "
            f"out."
        )


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    return " ".join(unicodedata.normalize("NFC", str(value)).replace("\0", "").split())


def _key(value: Any) -> str:
    return unicodedata.normalize("NFKC", _text(value)).casefold().rstrip(".")


def _number(value: Any) -> float | None:
    try:
        return float(re.sub(r",00?$", "", str(value).replace("\u2212", "-")))
    except ValueError:
        return None


def _id(source: str, number: float) -> int:
    if not number.is_integer() or number > MAX_CLASS_ID:
        raise InputError(
            f"{source} has the class {number:g}, but class ids are whole numbers up to "
            f"{MAX_CLASS_ID:,}. Name the right field with --class-field."
        )
    return int(number)
