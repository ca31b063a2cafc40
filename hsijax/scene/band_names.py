"""What the names of files or variables say when each holds one band."""

import re
from collections.abc import Sequence

_BAND = re.compile(r"(?i)(?<![a-z])b(?:and)?[ _]?(\d+)(a(?![a-z]))?")
_NUMBER = re.compile(r"(?i)(\d+(?:\.\d+)?)(a(?![a-z]))?")
_COLOURS = ("coastal", "blue", "green", "yellow", "red", "rededge", "nir", "swir")


def band_number(name: str) -> float | None:
    """Of ``B04`` or ``band_4`` within a name. Sentinel-2's ``B8A`` lies between 8 and 9."""
    found = _BAND.findall(name)
    return int(found[-1][0]) + 0.5 * bool(found[-1][1]) if found else None


def before_band(name: str) -> str:
    """What the bands of one scene have in common."""
    return name[: max((found.start() for found in _BAND.finditer(name)), default=0)]


def comparable(name: str) -> str:
    """The same for ``B04``, ``b4`` and ``Band 4``."""
    bare = re.sub(r"[\s_-]+", "", name.casefold())
    return re.sub(r"(?<![\d.])0+(?=\d)", "", re.sub(r"^band(?=\d)", "b", bare))


def matching_keys(one: Sequence[str], other: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Both cubes' band names in a form that is equal for equal bands, if they are of one scheme.

    They are if they share a name, or all hold a band's number (``SR_B4`` is ``B4``), or a colour.
    """
    for form in (comparable, _numbered, _colour):
        a, b = ([*map(form, names)] for names in (one, other))
        related = {*a} & {*b} if form is comparable else all(b) and any(a)
        if b and related and len({*b}) == len(b):
            return a, b
    return None


def series(names: Sequence[str]) -> dict[str, list[str]]:
    """The names that differ only in their numbers, in order, under a pattern such as ``Rrs_*``.

    Bands that are named by their colours are one series too.
    """
    found: dict[str, list[str]] = {}
    for name in sorted(names, key=in_order):
        pattern = "red,green,..." if _colour(name) else _NUMBER.sub("*", name)
        found.setdefault(pattern, []).append(name)
    return {pattern: members for pattern, members in found.items() if len(members) > 1}


def in_order(name: str) -> tuple[float, int, list[float], str]:
    numbers = [float(digits) + 0.5 * bool(half) for digits, half in _NUMBER.findall(name)]
    return band_number(name) or 0, ("", *_COLOURS).index(_colour(name)), numbers, name


def short_names(names: Sequence[str]) -> list[str]:
    """Without the words that all share, so that another scene's bands get the same names."""
    tokens = [list(_BAND.finditer(name))[-1:] for name in names]
    if all(tokens) and len({token[0] for (token,) in tokens}) == len(names):
        return [token[0] for (token,) in tokens]
    words = [re.split(r"(?<=[_ /-])", name) for name in names]
    differing = [len(set(column)) > 1 for column in zip(*words, strict=False)]
    shared = [*differing[:-1], True].index(True)
    return ["".join(own[shared:]) for own in words]


def _numbered(name: str) -> str:
    return "" if (number := band_number(name)) is None else f"{number:g}"


def _colour(name: str) -> str:
    word = re.search(r"(?:^|[_ /-])(red.?edge|[a-z]+)_?\d*$", name.lower())
    plain = re.sub(r"[^a-z]", "", word[1]) if word else ""
    return plain if plain in _COLOURS else ""
