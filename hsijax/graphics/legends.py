"""``map.png``: a map with the names of its classes."""

import io
import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import groupby

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hsijax.errors import listing, warn
from hsijax.graphics.figures import figure
from hsijax.graphics.fonts import fonts_for, usual_file
from hsijax.scene import Colour

_ROWS, _ENTRIES = 24, 96  # of a legend, at most
# In pixels of the picture:
_LONGEST, _SHORTEST = 720, 60  # side of the map
_MARGIN, _LETTERS, _LINE, _SWATCH = 12, 17, 25, 34


def drawable(names: Mapping[int, str]) -> list[str]:
    """For a legend. A name that no installed font can draw gives way to the class's id."""
    missing = {letter for letter in fonts_for(names.values()).missing if letter.isalnum()}
    if lost := {k: name for k, name in names.items() if missing & {*name}}:
        warn(
            f"No font on this machine can draw {listing(lost.values(), 3)}, so map.png shows the "
            "ids of such classes. Install one that can, such as Noto Sans CJK."
        )
    return [f"class {k}" if k in lost else name for k, name in names.items()]


def map_with_legend(image: np.ndarray, names: Sequence[str], colours: Sequence[Colour]) -> bytes:
    """A PNG of an RGBA ``image``, drawn by Pillow: Matplotlib would take ten times as long."""
    rows, cols, _ = image.shape
    height, width = (max(side * _LONGEST // max(rows, cols), _SHORTEST) for side in (rows, cols))
    legend = _legend(tuple(zip(map(_short, names[:_ENTRIES]), colours, strict=False)))
    size = width + legend.width + 2 * _MARGIN, max(height, legend.height) + 2 * _MARGIN
    opaque = Image.fromarray(np.where(image[..., 3:], image[..., :3], np.uint8(255)))
    picture, png = Image.new("RGB", size, "white"), io.BytesIO()
    picture.paste(opaque.resize((width, height), Image.Resampling.NEAREST), (_MARGIN, _MARGIN))
    picture.paste(legend, (width + 2 * _MARGIN, _MARGIN))
    picture.save(png, "png", compress_level=3)
    return png.getvalue()


def panels(images: Sequence[np.ndarray], names: Sequence[str]) -> bytes:
    """A PNG with a small map for each class."""
    png, count = io.BytesIO(), min(len(images), _ENTRIES)
    across = min(count, max(math.isqrt(count - 1) + 1, 4))
    down, (rows, cols) = -(-count // across), images[0].shape[:2]
    with figure(2.4 * across, down * (2.2 * min(rows / cols, 2) + 0.5), png, names) as drawing:
        for place, (image, name) in enumerate(zip(images[:count], names, strict=False), start=1):
            axes = drawing.add_subplot(down, across, place)
            axes.imshow(image, interpolation="nearest")
            axes.set_title(_short(name, 24), fontsize=9)
            axes.set_axis_off()
    return png.getvalue()


@lru_cache(maxsize=1)  # the cubes of a survey share it
def _legend(entries: tuple[tuple[str, Colour], ...]) -> Image.Image:
    files, font = fonts_for(name for name, _ in entries).files, cache(ImageFont.truetype)

    def runs(name: str) -> list[tuple[str, ImageFont.FreeTypeFont]]:
        parts = groupby(name, files.get)
        return [("".join(letters), font(file or usual_file(), _LETTERS)) for file, letters in parts]

    lines, columns = [runs(name) for name, _ in entries], -(-len(entries) // _ROWS)
    widest = max(sum(own.getlength(text) for text, own in line) for line in lines)
    rows, step = -(-len(entries) // columns), _SWATCH + math.ceil(widest) + 2 * _MARGIN
    legend = Image.new("RGB", (columns * step, rows * _LINE), "white")
    draw = ImageDraw.Draw(legend)
    for place, (line, (_, colour)) in enumerate(zip(lines, entries, strict=True)):
        left, baseline = place // rows * step, place % rows * _LINE + _LETTERS
        draw.rectangle((left, baseline - _MARGIN, left + _SWATCH, baseline), colour)
        pen = float(left + _SWATCH + _MARGIN)
        for text, own in line:
            draw.text((pen, baseline), text, "black", own, anchor="ls")
            pen += own.getlength(text)
    return legend


def _short(name: str, most: int = 48) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
