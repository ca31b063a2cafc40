"""From what a file calls its classes to ids."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from hsijax.errors import InputError, warn
from hsijax.scene.cubes import Colour
from hsijax.scene.labels import MAX_CLASS_ID, MAX_CLASSES, MIN_COVER

NO_CLASS = -1
READ_AS_MULTI_LABEL = "For several classes a pixel, choose `multi_label=True`."
MIN_MAPPED = 0.75  # of a pixel, which a finer map must cover for the pixel to be labelled
_MISSING = ("", "na", "n/a", "#n/a", "nan", "<na>", "null", "__ignore__", "_background_", "?", "-")
_CLASS_FIELDS = ("class", "classid", "classname", "label", "klasse", "classe", "clase", "category")
_NO_LABEL = r"_*(ignored?|un(labell?ed|classified|annotated)|no[ _]?(data|label))_*|_+background_+"


class ListedClass(NamedTuple):
    """A line of a list of classes."""

    id: int | None
    name: str
    colour: Colour | None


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


def is_colour(title: str) -> bool:
    return bool(re.fullmatch(r"#[0-9a-fA-F]{6}", title))


def is_background(name: str, class_id: int | None) -> bool:
    """Whether a mask's list means no label by it. Past the first place, a tray may be meant."""
    first = not class_id and re.fullmatch(r"_*(background|bg|void|none)_*", name_key(name))
    return bool(first or re.fullmatch(_NO_LABEL, name_key(name)))


def plain(text: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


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


def _texts(values: Iterable[object]) -> list[str]:
    spelled = cache(tidy)
    return [spelled(value) if isinstance(value, str) else tidy(value) for value in values]


def tidy(value: object) -> str:
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    return " ".join(unicodedata.normalize("NFC", str(value)).replace("\0", "").split())


def name_key(value: object) -> str:
    return unicodedata.normalize("NFKC", tidy(value)).casefold().rstrip(".")


def as_number(value: object) -> float | None:
    """Of a decimal. ``1_11`` and ``91E0``, which Python would read too, are codes."""
    text = re.sub(r",00?$", "", unicodedata.normalize("NFKC", str(value)).replace("\u2212", "-"))
    if isinstance(value, float) or re.fullmatch(r"\s*[-+]?\d+\.?\d*([eE][-+]\d\d)?\s*", text):
        return float(text)
    return None


def class_number(text: str) -> int | None:
    number = as_number(text)
    whole = number is not None and number.is_integer() and number <= MAX_CLASS_ID
    return int(number or 0) if whole else None
