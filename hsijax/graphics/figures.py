"""Images in colour, and as PNG. Matplotlib is slow to import, so only what needs it does so."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from hsijax.errors import ignored, silenced
from hsijax.graphics.fonts import fonts_for
from hsijax.scene import Colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ABSENT = (238, 240, 243)


@contextmanager
def figure(
    width: float, height: float, png: io.BytesIO, texts: Sequence[str] = ()
) -> Iterator["Figure"]:
    """A figure in which users' ``texts`` stay text. It is saved to ``png`` on leaving."""
    import matplotlib
    from matplotlib.figure import Figure

    fonts = fonts_for(texts).families
    style = matplotlib.rc_context(
        {"text.parse_math": False, "text.usetex": False, "font.size": 10, "font.family": fonts}
    )
    with ignored(message="Glyph .* missing"), silenced("matplotlib.font_manager"), style:
        drawing = Figure((width, height), dpi=120)
        yield drawing
        drawing.savefig(png, format="png", bbox_inches="tight", metadata={"Software": None})


def class_image(classes: np.ndarray, colours: Sequence[Colour]) -> np.ndarray:
    """RGBA from class indices; -1 is transparent."""
    return np.array([*((*colour, 255) for colour in colours), (0, 0, 0, 0)], np.uint8)[classes]


def presence_images(present: np.ndarray, colours: Sequence[Colour]) -> list[np.ndarray]:
    return [class_image(present[..., k], (_ABSENT, colour)) for k, colour in enumerate(colours)]


def count_colours(count: int) -> list[Colour]:
    """For pixels with no class, with one, and so on."""
    if not count:
        return []
    from matplotlib import colormaps

    shades = colormaps["YlGnBu"](np.linspace(0.2, 1, count - 1), bytes=True)
    return [_ABSENT, *((red, green, blue) for red, green, blue, _ in shades.tolist())]


def false_colour(values: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """Stretched between the 2nd and 98th percentile of the pixels ``like``, or of its own."""
    valid = ~np.isnan(values).all(axis=-1)
    usual = np.nan_to_num(values[valid] if like is None else like)
    low, high = np.quantile(usual, [0.02, 0.98], axis=0) if len(usual) else (0, 1)
    stretched = np.clip(np.nan_to_num(values - low) / np.where(high > low, high - low, 1), 0, 1)
    return (255 * np.dstack([stretched, valid])).astype(np.uint8)


def confidence_image(confidence: np.ndarray) -> np.ndarray:
    """By the five shades of Viridis that the pages' ramps show."""
    shades = (68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37)
    return _shaded(confidence, (0, 0.25, 0.5, 0.75, 1), shades)


def novelty_image(novelty: np.ndarray) -> np.ndarray:
    """Blue from a half up to 1, where it jumps to orange, and red at 2."""
    shades = (240, 244, 250), (140, 175, 215), (250, 170, 60), (150, 0, 30)
    return _shaded(np.log2(np.maximum(novelty, 1e-3)), (-1, 0, 1e-9, 1), shades)


def _shaded(values: np.ndarray, steps: Sequence[float], shades: Sequence[Colour]) -> np.ndarray:
    """RGBA, blended between the shades of the ``steps``. NaN is transparent."""
    known = np.nan_to_num(values)
    channels = [np.interp(known, steps, own) for own in zip(*shades, strict=True)]
    return np.dstack([*channels, 255 * ~np.isnan(values)]).astype(np.uint8)


def as_png(image: np.ndarray) -> bytes:
    png = io.BytesIO()
    Image.fromarray(image).save(png, "png", compress_level=3)
    return png.getvalue()


def as_text(image: np.ndarray) -> str:
    """For a page: the PNG in base 64."""
    return base64.b64encode(as_png(image)).decode()
