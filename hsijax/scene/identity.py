"""Which class of one file is which class of another.

Two classes are compared by name if both have one, else by colour, else by their files' own ids.
An id that hsijax made up is no number of a file's, and is never compared. Classes that have none
of the three in common may or may not be the same, which is refused.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hsijax.errors import InputError, listing, warn
from hsijax.scene.classes import ListedClass, class_number, is_colour, name_key
from hsijax.scene.cubes import Colour, Scene
from hsijax.scene.labels import Labels

#: What a map calls the pixels that are unlike every class. No file's number means that.
UNKNOWN_NAMES = "unknown", "unlike any class"
_TABLE = "a table with the columns id (or colour) and name"


class UnmatchedError(InputError):
    """Classes of two files that may or may not be the same."""


class Class(NamedTuple):
    id: int
    title: str | None  # as written, which may be only a number or a colour
    colour: Colour | None
    made_up: bool
    source: str

    @property
    def number(self) -> int | None:
        """What its file numbers it."""
        if not self.made_up:
            return self.id
        return class_number(re.sub(r"(?i)^class[ _#]*", "", self.title or ""))

    @property
    def name(self) -> str | None:
        """The key of a title that says more than the number or the colour."""
        key = name_key(self.title)
        return None if not key or is_colour(key) or key == f"class {self.number}" else key

    def __str__(self) -> str:
        shade = f" ({_hex(self.colour)})" if self.colour else ""
        return f"'{self.title}'" if self.title else f"{self.id}{shade}"


def classes_of(labels: Labels) -> list[Class]:
    return _classes(labels.classes, labels.names, labels.colours, labels.made_up, labels.name)


def classes_of_map(class_map: Scene, ids: Iterable[int]) -> list[Class]:
    """Those of ``ids``, and any other that it names."""
    names, made_up = class_map.class_names, class_map.made_up or frozenset()
    listed = np.array(sorted({*map(int, ids), *(k for k in names if k > 0)}), int)
    return _classes(listed, names, class_map.class_colours, made_up, class_map.name)


def matched(labels: Labels, known: Sequence[Class]) -> Labels:
    """``labels`` under the ids of the ``known`` classes. Any other class gets an id of its own."""
    return renumbered(labels, placed_among(classes_of(labels), known))


def with_one_numbering(parts: Sequence[Labels]) -> list[Labels]:
    """The labels of several files, with one id for each class."""
    given, known = [classes_of(own) for own in parts], dict[int, Class]()
    placed: list[list[Class]] = [[] for _ in parts]

    def turn(k: int) -> tuple[int, ...]:
        """Own ids are kept if they can be, and bare numbers wait until those are agreed on.

        The fullest palette goes first, as it shares a colour with most others.
        """
        bare = not any(own.title or own.colour for own in given[k])
        return (
            bare,
            any(own.made_up for own in given[k]),
            -sum(bool(own.colour and not own.name) for own in given[k]),
        )

    moved = False
    for k in sorted(range(len(parts)), key=turn):
        placed[k] = placed_among(given[k], [*known.values()])
        known |= {own.id: own for own in placed[k]}
        shifted = [old for old, new in zip(given[k], placed[k], strict=True) if old.id != new.id]
        moved |= bool(shifted)
        if not all(old.made_up for old in shifted):  # so a number means different things
            known = {n: _without_number(own) for n, own in known.items()}
    if moved and all(own.made_up for own in known.values()):
        ordered = sorted(known.values(), key=lambda own: name_key(own.title))
        known = {own.id: own._replace(id=n) for n, own in enumerate(ordered, start=1)}
    pairs = zip(parts, placed, strict=True)
    return [renumbered(labels, [known[own.id] for own in new]) for labels, new in pairs]


def united(parts: Sequence[Labels]) -> Labels:
    """Several files' labels of one scene, as one."""
    if len(parts) == 1:
        return parts[0]
    parts, shape = with_one_numbering(parts), parts[0].shape
    details = joined_details(parts, " with ".join(own.name for own in parts))
    details["notes"] = tuple(note for own in parts for note in own.notes)
    claims = np.concatenate([own.claims for own in parts], axis=1)
    classes = np.concatenate([own.classes for own in parts])
    labels = parts[0].from_claims(shape, claims, classes, **details)
    if disputed := len(np.unique(np.concatenate([own.flat for own in parts]))) - len(labels):
        warn(
            f"{listing(own.name for own in parts)} give {disputed:,} pixels different "
            "classes. These pixels are left out."
        )
    return labels


def joined_details(parts: Sequence[Labels], name: str) -> dict[str, Any]:
    """``Labels.details`` of several that are in one numbering."""
    return {
        "name": name,
        "names": {k: title for own in parts[::-1] for k, title in own.names.items()},
        "colours": {k: colour for own in parts[::-1] for k, colour in own.colours.items()},
        "made_up": frozenset(k for own in parts for k in own.made_up),
        "suggested": any(own.suggested for own in parts),
    }


def listed_names(classes: Iterable[Class], listed: Sequence[ListedClass]) -> dict[int, str]:
    """Their titles. Those with only a colour or a number take their names from a list."""
    names: dict[int | Colour | None, str] = {
        key: entry.name for entry in listed for key in (entry.id, entry.colour) if key is not None
    }
    titles = {}
    for own in classes:
        name = names.get(own.colour) or names.get(own.number)
        bare = own.name is None or class_number(own.name) == own.number is not None
        titles[own.id] = name if name and bare else own.title
    return {k: title for k, title in titles.items() if title}


def require_shared_class(labels: Labels, known: Iterable[int], owner: str) -> None:
    """Labels of several classes, none of which is known, are more likely called otherwise."""
    if len(ids := labels.classes.tolist()) > 1 and not {*ids} & {*known}:
        raise InputError(
            f"No class of {labels.name} ({listing(map(labels.name_of, ids))}) is a class of "
            f"{owner}. Use the same names in both, or name ids and colours with `classes`."
        )


def _classes(
    ids: np.ndarray,
    names: Mapping[int, str],
    colours: Mapping[int, Colour],
    made_up: frozenset[int],
    source: str,
) -> list[Class]:
    """A colour that several classes have tells none of them."""
    shades = {k: colours.get(k) for k in ids.tolist()}
    uses = Counter(shades.values())
    return [
        Class(k, names.get(k), colour if uses[colour] == 1 else None, k in made_up, source)
        for k, colour in shades.items()
    ]


def placed_among(given: Sequence[Class], known: Sequence[Class]) -> list[Class]:
    """For each given class, the known one that it is, or itself under an id that is free."""
    by_colour = bool({own.colour for own in given} & {own.colour for own in known} - {None})
    found = _pairs(given, known, by_colour)
    others = [other for other in known if other.id not in {own.id for own in found.values()}]
    taken, placed = {other.id for other in known}, []
    free = max(taken | {own.id for own in given if not own.made_up}, default=0)
    for own in given:
        if other := found.get(own.id):
            titled = own if own.name and not other.name else other
            title = titled.title or (own.title if own.made_up == other.made_up else None)
            placed.append(other._replace(title=title, colour=other.colour or own.colour))
            continue
        for other in others:
            _require_distinct(own, other, by_colour)
        if own.id in taken or (own.made_up and own.id <= free):
            own = _without_number(own)._replace(id=(free := free + 1))
        taken.add(own.id)
        free = max(free, own.id)
        placed.append(own)
    return placed


def _pairs(given: Sequence[Class], known: Sequence[Class], by_colour: bool) -> dict[int, Class]:
    named = [(other.name, other) for other in known[::-1] if other.name]
    by_name, by_both = dict(named), {(name, other.id): other for name, other in named}
    found = {}
    for own in given:
        name = own.name or str(own.number)  # a code such as 6510 may be a name elsewhere
        if other := by_both.get((name, own.id)) or by_name.get(name):
            found[own.id] = other
    for key in ("colour", "number"):
        paired = {other.id for other in found.values()}
        left = {getattr(other, key): other for other in known if other.id not in paired}
        for own in given:
            other = left.get(getattr(own, key))
            if own.id in found or getattr(own, key) is None or not other:
                continue
            coloured = own.colour and other.colour
            if (own.name and other.name) or (key == "number" and coloured and by_colour):
                continue
            if key == "number" and coloured and not (own.name or other.name):
                raise UnmatchedError(
                    f"{own.source} has the class {own}, and {other.source} has {other}: the same "
                    f"id in another colour. Say what they are with `classes`, {_TABLE}."
                )
            found[own.id] = other
    return found


def _require_distinct(own: Class, other: Class, by_colour: bool) -> None:
    named = own.name and other.name
    coloured = own.colour and other.colour and (by_colour or not (own.name or other.name))
    numbered = None not in (own.number, other.number)
    if not (named or coloured or numbered or other.name in UNKNOWN_NAMES):
        bare, titled = (other, own) if own.name or other.number is not None else (own, other)
        raise UnmatchedError(
            f"{bare.source} has a class {bare} with no name, so it cannot be matched with the "
            f"classes of {titled.source}, such as {titled}. Name the classes in both, or give "
            f"`classes`, {_TABLE}."
        )


def _without_number(own: Class) -> Class:
    """Its name or colour alone tells it from now on. Failing both, the title keeps the number."""
    shade = _hex(own.colour) if own.colour else f"class {own.id}"
    return own._replace(title=own.title or shade, made_up=True)


def _hex(colour: Colour) -> str:
    return f"#{bytes(colour).hex()}"


def renumbered(labels: Labels, new: Sequence[Class]) -> Labels:
    """``new`` holds what each of its classes becomes."""
    old, ids = labels.classes, np.array([own.id for own in new], np.int32)
    names = {own.id: own.title for own in new if own.title}
    made_up = frozenset(own.id for own in new if own.made_up)
    if np.array_equal(old, ids):
        return replace(labels, names=names, made_up=made_up)
    pairs = zip(old.tolist(), ids.tolist(), strict=True)
    colours = {n: labels.colours[k] for k, n in pairs if k in labels.colours}
    details = labels.details | {"names": names, "colours": colours, "made_up": made_up}
    claims = labels.claims
    claims[2] = ids[np.searchsorted(old, claims[2])]
    return labels.from_claims(labels.shape, claims, ids, **details)
