"""Fonts for users' text. The usual one, Matplotlib's own, has no Chinese, Japanese or Korean."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple


class Fonts(NamedTuple):
    families: list[str]  # to draw with, in order
    files: dict[str, str]  # for each letter that the usual font lacks and another has
    missing: frozenset[str]  # the letters that no installed font has


def fonts_for(texts: Iterable[str]) -> Fonts:
    return _fonts(frozenset(letter for text in texts for letter in text if letter > "~"))


def usual_file() -> str:
    """Found without importing Matplotlib, which takes a tenth of a short command."""
    package = find_spec("matplotlib")
    assert package
    return str(Path(str(package.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf")


@cache
def _fonts(letters: frozenset[str]) -> Fonts:
    families, files = ["DejaVu Sans"], dict[str, str]()
    if not letters:
        return Fonts(families, files, letters)
    from matplotlib import font_manager
    from matplotlib.ft2font import FT2Font

    def held_by(font: FT2Font) -> set[str]:
        return {letter for letter in letters if font.get_char_index(ord(letter))}

    letters -= held_by(FT2Font(font_manager.findfont(families[0])))
    # Matplotlib's list of fonts is made once, and misses any that was installed since.
    for path in sorted(font_manager.findSystemFonts(), key=_plainest_first) if letters else ():
        with suppress(RuntimeError, OSError, NotImplementedError):  # damaged, or only bitmaps
            if (font := FT2Font(path)).scalable and (held := held_by(font)):
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                files, letters = files | dict.fromkeys(held, path), letters - held
        if not letters:
            break
    return Fonts(families, files, letters)


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = path.lower()
    return any(word in name for word in ("bold", "italic", "lastresort")), "sans" not in name, name
