"""From what a file calls its classes to ids."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hsijax.errors import InputError
from hsijax.scene import MAX_CLASS_ID, MAX_CLASSES, MIN_COVER, MULTI_LABEL_REMEDY, Labels

NO_CLASS = -1
MIN_MAPPED = 0.75  # of a pixel, which a finer map must cover for the pixel to be labelled
_MISSING = ("", "na", "n/a", "#n/a", "null", "?", "-")
_CLASS_FIELDS = ("class", "classid", "classname", "label", "klasse", "classe", "clase", "category")


class LabelOptions(NamedTuple):
    class_field: str | None = None
    layer: str | None = None
    unlabelled: tuple[float | str, ...] | None = None
    encoding: str | None = None
    #: The ids that names already have. Empty if the known classes have no names; None if none are.
    known: Mapping[int, str] | None = None
    multi_label: bool = False
    min_cover: float = MIN_COVER
    min_mapped: float = MIN_MAPPED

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

    def is_class(text: str, number: float | None) -> bool:
        if number is None:
            return _key(text) not in _MISSING and not options.skips(text)
        return number >= 0 and number not in options.skipped_numbers

    distinct = [text for text, number in numbers.items() if is_class(text, number)]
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


def renumbering(
    source: str, ids: np.ndarray, names: Mapping[int, str], known: Mapping[int, str] | None
) -> tuple[np.ndarray, dict[int, str]]:
    """If a class has a known name under another id, all classes take their ids by name."""
    names = {k: names[k] for k in ids.tolist() if names.get(k)}
    by_name = {_key(name): k for k, name in (known or {}).items()}
    if all(by_name.get(_key(name), k) == k for k, name in names.items()):
        return ids, names
    titles = (names.get(k, f"class {k}") for k in ids.tolist())
    return assign_ids(source, titles, LabelOptions(known=known))


def renumbered(labels: Labels, known: Mapping[int, str] | None) -> Labels:
    old = labels.classes
    new, names = renumbering(labels.name, old, labels.names, known)
    if np.array_equal(old, new):
        return labels
    pairs = zip(old.tolist(), new.tolist(), strict=True)
    moved = replace(
        labels,
        ids=new[np.searchsorted(old, labels.ids)].astype(np.int32),
        names=names,
        colours={n: labels.colours[k] for k, n in pairs if k in labels.colours},
        notes=(*labels.notes, "Its ids differ from those in use, so classes were matched by name."),
    )
    return moved.take(moved.ids != NO_CLASS)


def split_classes(
    source: str, values: Iterable[Any], options: LabelOptions
) -> tuple[np.ndarray, list[str]]:
    """Each class that a cell such as ``roof;road`` lists, and the place of its cell.

    A comma, a plus, a slash or a space parts only numbers, or names that also stand alone.
    """
    texts = [_text(value) for value in values]
    pieces = {text: [text] for text in texts}
    if options.multi_label:
        pieces = {t: re.split(r"[;|]", t.strip("[](){}") if t[:1] in "[({" else t) for t in pieces}
    alone = {_key(piece) for listed in pieces.values() for piece in listed}
    alone |= set(map(_key, (options.known or {}).values()))

    def parted(text: str) -> list[str]:
        # A single class keeps any name that could be one, such as "grass/trees" or "1 2".
        for marks in (r"[;|,+/]", r"[;|,+/ ]") if options.multi_label else (r"[;|]",):
            parts = [part.strip(" '\"") for part in re.split(marks, text) if part.strip()]
            known = all(_key(part) in alone or part.isdecimal() for part in parts)
            if len(parts) > 1 and known and _number(text) is None:
                return parts
        return [text]

    found = {
        t: [part for piece in listed for part in parted(piece)] for t, listed in pieces.items()
    }
    if not options.multi_label and (several := [t for t in found if len(found[t]) > 1]):
        raise InputError(f"{source} lists several classes in '{several[0]}'. {MULTI_LABEL_REMEDY}")
    found = {t: [part for part in parts if part.strip()] or [""] for t, parts in found.items()}
    owners = np.repeat(np.arange(len(texts)), [len(found[text]) for text in texts])
    return owners, [part for text in texts for part in found[text]]


def layer_ids(
    source: str, titles: Sequence[str], options: LabelOptions
) -> tuple[np.ndarray, dict[int, str]]:
    """Ids and names of classes that each have a band or a column. Unnamed ones count from 1."""
    plain_title = r"(band|layer|b|)[ _]*\d*"
    numbered = [re.sub(r"(?i)^class[ _]*(?=\d+$)", "", _text(title)) for title in titles]
    if len(set(map(_key, numbered))) == len(titles) and all(map(str.isdecimal, numbered)):
        return np.array(numbered, int), {}
    if len(set(map(_key, titles))) < len(titles) or any(
        re.fullmatch(plain_title, _key(title)) for title in titles
    ):
        return np.arange(1, len(titles) + 1), {}
    return assign_ids(source, titles, options._replace(known=options.known or None), in_order=True)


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
