"""From what a file calls its classes to ids."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import product

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.io.files.tables import plain
from hsijax.io.labels.options import READ_AS_MULTI_LABEL, LabelOptions
from hsijax.scene import MAX_CLASSES
from hsijax.scene.classes import NO_CLASS, as_number, class_number, name_key, tidy

_MISSING = ("", "na", "n/a", "#n/a", "nan", "<na>", "null", "__ignore__", "_background_", "?", "-")
_CLASS_FIELDS = ("class", "classid", "classname", "label", "klasse", "classe", "clase", "category")


def class_field(source: str, fields: Sequence[str], asked: str | None) -> int:
    """The place of the field that holds the classes.

    A nested field, ``outer.inner``, also goes by its last name. QuPath's is ``classification``.
    """
    if asked is not None and asked in fields:
        return fields.index(asked)
    if asked is None and len(fields) == 1:
        return 0
    whole, last = [*map(plain, fields)], [plain(field.rpartition(".")[2]) for field in fields]
    ranks = [("class",), _CLASS_FIELDS, ("classification",)] if asked is None else [(plain(asked),)]
    for names, wanted in product((whole, last), ranks):
        if len(found := [k for k, name in enumerate(names) if name in wanted]) == 1:
            return found[0]
        if found:
            break
    if not fields:
        raise InputError(f"{source} has no field for the class. Add one, and name it 'class'.")
    problem = f"has no field '{asked}'" if asked else "has several fields that could hold the class"
    raise InputError(f"{source} {problem}. Name one with `class_field`: {', '.join(fields)}.")


def assign_ids(
    source: str, values: Iterable[object], options: LabelOptions, *, in_order: bool = False
) -> tuple[np.ndarray, dict[int, str]]:
    """An id or ``NO_CLASS`` for each value, and the ids' names.

    Plain whole numbers are their own ids. If any class is something else, all are names, which are
    numbered from 1, alphabetically or ``in_order``. Case, spaces and a full stop at the end do not
    make another class.
    """
    texts = _texts(values)
    distinct = [text for text in dict.fromkeys(texts) if _is_class(text, options)]
    if len(distinct) > MAX_CLASSES:
        raise InputError(
            f"{source} has {len(distinct):,} different classes, and the limit is {MAX_CLASSES:,}. "
            "Name the right field with `class_field`."
        )
    numbers = {text: number for text in distinct if (number := class_number(text)) is not None}
    padded = {number: text for text, number in numbers.items() if re.fullmatch(r"0\d+", text)}
    told_apart = any(padded.get(k, text) != text for text, k in numbers.items())  # 011 and 11
    if len(numbers) == len(distinct) and not told_apart:
        if not options.names_background and any(as_number(text) == 0 for text in set(texts)):
            raise InputError(
                f"Some labels of {source} have the class 0. If 0 is a class, give "
                "`unlabelled=[-1]`. If it marks no label, give `unlabelled=[0]`."
            )
        return np.array([numbers.get(text, NO_CLASS) for text in texts], int), padded
    if words := [text for text in distinct if text not in numbers]:
        _check_words(source, words, distinct, texts)
    names, by_name = dict[int, str](), dict[str, int]()
    for text in distinct if in_order else sorted(distinct, key=lambda text: (name_key(text), text)):
        names.setdefault(by_name.setdefault(name_key(text), len(by_name) + 1), text)
    ids = {text: by_name[name_key(text)] for text in distinct}
    return np.array([ids.get(text, NO_CLASS) for text in texts], int), names


def answered_ids(
    source: str, values: Iterable[object], options: LabelOptions
) -> tuple[np.ndarray, dict[int, str]]:
    """As ``assign_ids``, but each value by itself is a known name, an id, or else a new name."""
    texts, known = _texts(values), dict(options.known or {})
    by_name = {name_key(name): k for k, name in known.items()}
    distinct = sorted({text for text in texts if _is_class(text, options)})
    ids = {text: by_name.get(name_key(text), class_number(text)) for text in distinct}
    last = max([0, *known, *(k for k in ids.values() if k is not None)])
    words = [text for text, k in ids.items() if k is None]
    new, titles = assign_ids(source, words, options)
    ids.update(zip(words, (new + last).tolist(), strict=True))
    names = {k + last: title for k, title in titles.items()}
    return np.array([ids.get(text, NO_CLASS) for text in texts], int), names


def _is_class(text: str, options: LabelOptions) -> bool:
    number = as_number(text)
    if number is not None and (number < 0 or number in options.skipped_numbers):
        return False
    return not options.skips(text) and (name_key(text) not in _MISSING or text == "Na")  # sodium


def _check_words(source: str, words: list[str], distinct: list[str], texts: list[str]) -> None:
    """Refuse classes that are likely a slip or a measurement, and warn of a stray word."""
    stray = 2 * len(words) < len(distinct)
    slips = [w for w in words if re.fullmatch(r"\d*[lIoO]\d*", w) and texts.count(w) == 1]
    if stray and slips:
        raise InputError(
            f"The classes of {source} are numbers, but for '{slips[0]}'. Correct that, or leave "
            "it out with `unlabelled`."
        )
    measured = all(as_number(text) is not None for text in distinct)
    if measured and len(distinct) >= max(8, 0.9 * len(texts)):
        raise InputError(
            f"Nearly every label of {source} has a number of its own, such as {words[0]}, so "
            "these are no classes. Name the right field with `class_field`."
        )
    if stray:
        warn(
            f"The classes of {source} are numbers, but for '{words[0]}', so all are read as names "
            "and get new ids. If that is no class, leave it out with `unlabelled`."
        )


def warn_of_unlabelled(source: str, what: str, cells: Sequence[object], left: np.ndarray) -> None:
    """Count those that ``left`` marks as having no class, and name a 0 among them."""
    texts = _texts(cell for cell, gone in zip(cells, left, strict=True) if gone)
    zeros = sum(as_number(text) == 0 for text in texts)
    cause = "class 0" if zeros == len(texts) else "no class" + " or class 0" * bool(zeros)
    if texts:
        warn(
            f"{len(texts):,} of the {len(cells):,} {what} of {source} have {cause}, and are left "
            "out."
        )


def split_classes(
    source: str, values: Iterable[object], options: LabelOptions
) -> tuple[np.ndarray, list[str]]:
    """Each class that a cell such as ``roof;road`` lists, and the place of its cell.

    A comma, a plus, a slash or a space parts only numbers, or names that also stand alone.
    """
    texts = _texts(values)
    pieces = {text: [text] for text in texts}
    if options.multi_label:
        pieces = {t: re.split(r"[;|]", t.strip("[](){}") if t[:1] in "[({" else t) for t in pieces}
    alone = {name_key(piece) for listed in pieces.values() for piece in listed}
    alone |= set(map(name_key, (options.known or {}).values()))

    def parted(text: str) -> list[str]:
        # A single class keeps any name that could be one, such as "grass/trees" or "1 2".
        for marks in (r"[;|,+/]", r"[;|,+/ ]") if options.multi_label else (r"[;|]",):
            parts = [part.strip(" '\"") for part in re.split(marks, text) if part.strip()]
            known = all(name_key(part) in alone or part.isdecimal() for part in parts)
            if len(parts) > 1 and known and as_number(text) is None:
                return parts
        return [text]

    found = {
        t: [part for piece in listed for part in parted(piece)] for t, listed in pieces.items()
    }
    if not options.multi_label and (several := [t for t in found if len(found[t]) > 1]):
        raise InputError(f"{source} lists several classes in '{several[0]}'. {READ_AS_MULTI_LABEL}")
    found = {t: [part for part in parts if part.strip()] or [""] for t, parts in found.items()}
    owners = np.repeat(np.arange(len(texts)), [len(found[text]) for text in texts])
    return owners, [part for text in texts for part in found[text]]


def made_up_ids(names: Mapping[int, str]) -> frozenset[int]:
    """Of the names that ``assign_ids`` gives. Only a padded number, as ``07``, kept its own id."""
    padded = all(class_number(name) == k for k, name in names.items())
    return frozenset(() if padded else names)


def layer_ids(
    source: str, titles: Sequence[str], options: LabelOptions
) -> tuple[np.ndarray, dict[int, str]]:
    """Ids and names of classes that each have a band or a column. Unnamed ones count from 1."""
    plain_title = r"(band|layer|b|)[ _]*\d*"
    numbered = [re.sub(r"(?i)^class[ _]*(?=\d+$)", "", tidy(title)) for title in titles]
    if len(set(map(name_key, numbered))) == len(titles) and all(map(str.isdecimal, numbered)):
        return np.array(numbered, int), {}
    if len(set(map(name_key, titles))) < len(titles) or any(
        re.fullmatch(plain_title, name_key(title)) for title in titles
    ):
        return np.arange(1, len(titles) + 1), {}
    return assign_ids(source, titles, options, in_order=True)


def _texts(values: Iterable[object]) -> list[str]:
    spelled = cache(tidy)
    return [spelled(value) if isinstance(value, str) else tidy(value) for value in values]
