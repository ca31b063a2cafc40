"""What the name of a class means: a number, a colour, or no label at all."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from hsijax.scene.cubes import Colour
from hsijax.scene.labels import MAX_CLASS_ID

NO_CLASS = -1
_NO_LABEL = r"_*(ignored?|un(labell?ed|classified|annotated)|no[ _]?(data|label))_*|_+background_+"


class ListedClass(NamedTuple):
    """A line of a list of classes."""

    id: int | None
    name: str
    colour: Colour | None


def is_colour(title: str) -> bool:
    return bool(re.fullmatch(r"#[0-9a-fA-F]{6}", title))


def is_background(name: str, class_id: int | None) -> bool:
    """Whether a mask's list means no label by it. Past the first place, a tray may be meant."""
    first = not class_id and re.fullmatch(r"_*(background|bg|void|none)_*", name_key(name))
    return bool(first or re.fullmatch(_NO_LABEL, name_key(name)))


def tidy(value: object) -> str:
    """A cell as text, with single spaces. A missing one is empty."""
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
