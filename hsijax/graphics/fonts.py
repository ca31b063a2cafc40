"""Fonts for users' text. Matplotlib's own has no Chinese, Japanese or Korean."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

_OWN = "DejaVu Sans"


def families_for(texts: Iterable[str]) -> tuple[list[str], frozenset[str]]:
    """The families to draw with, in order, and the letters that no installed font has."""
    return _families(frozenset(letter for text in texts for letter in text if letter > "~"))


@cache
def _families(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    from matplotlib import font_manager
    from matplotlib.ft2font import FT2Font

    def lacked_by(font: FT2Font) -> frozenset[str]:
        return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))

    families, letters = [_OWN], letters and lacked_by(FT2Font(font_manager.findfont(_OWN)))
    # Matplotlib's list of fonts is made once, and misses any that was installed since.
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first) if letters else ():
        with suppress(RuntimeError, OSError, NotImplementedError):  # damaged, or only bitmaps
            if (font := FT2Font(path)).scalable and (left := lacked_by(font)) != letters:
                font_manager.fontManager.addfont(path)
                families, letters = [*families, font.family_name], left
        if not letters:
            break
    return families, letters


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = path.lower()
    return any(word in name for word in ("bold", "italic", "lastresort")), "sans" not in name, name
