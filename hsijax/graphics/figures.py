"""Pictures, as PNG bytes. Matplotlib is slow to import, so that waits until one is drawn."""

import base64
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from hsijax.errors import ignored, listing, silenced, warn
from hsijax.graphics.colours import hex_of
from hsijax.graphics.fonts import families_for
from hsijax.scene import Colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ABSENT = (238, 240, 243)
_LEGEND_ROWS = 24
_LEGEND_ENTRIES = 96


@contextmanager
def figure(
    width: float, height: float, png: io.BytesIO, texts: Sequence[str] = ()
) -> Iterator["Figure"]:
    """A figure in which users' ``texts`` stay text. It is saved to ``png`` on leaving."""
    import matplotlib
    from matplotlib.figure import Figure

    fonts = families_for(texts)[0]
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
    from matplotlib import colormaps

    shades = colormaps["YlGnBu"](np.linspace(0.2, 1, max(count - 1, 0)), bytes=True)
    return [_ABSENT, *((red, green, blue) for red, green, blue, _ in shades.tolist())][:count]


def false_colour(values: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """Stretched between the 2nd and 98th percentile of the pixels ``like``, or of its own."""
    valid = ~np.isnan(values).all(axis=-1)
    usual = np.nan_to_num(values[valid] if like is None else like)
    low, high = np.quantile(usual, [0.02, 0.98], axis=0) if len(usual) else (0, 1)
    stretched = np.clip(np.nan_to_num(values - low) / np.where(high > low, high - low, 1), 0, 1)
    return (255 * np.dstack([stretched, valid])).astype(np.uint8)


def confidence_image(confidence: np.ndarray) -> np.ndarray:
    from matplotlib import colormaps

    return colormaps["viridis"](confidence, bytes=True)


def novelty_image(novelty: np.ndarray) -> np.ndarray:
    """Blue from a half up to 1, where it jumps to orange, and red at 2."""
    steps = -1, 0, 1e-9, 1
    shades = (240, 244, 250), (140, 175, 215), (250, 170, 60), (150, 0, 30)
    logs = np.log2(np.maximum(np.nan_to_num(novelty), 1e-3))
    channels = [np.interp(logs, steps, values) for values in zip(*shades, strict=True)]
    return np.dstack([*channels, 255 * ~np.isnan(novelty)]).astype(np.uint8)


def as_png(image: np.ndarray) -> bytes:
    png = io.BytesIO()
    Image.fromarray(image).save(png, "png", compress_level=3)
    return png.getvalue()


def as_text(image: np.ndarray) -> str:
    """For a page: the PNG in base 64."""
    return base64.b64encode(as_png(image)).decode()


def drawable(names: Mapping[int, str]) -> list[str]:
    """For a legend. A name that no installed font can draw gives way to the class's id."""
    missing = {letter for letter in families_for(names.values())[1] if letter.isalnum()}
    if lost := {k: name for k, name in names.items() if missing & {*name}}:
        warn(
            f"No font on this machine can draw {listing(lost.values(), 3)}, so map.png shows the "
            "ids of such classes. Install one that can, such as Noto Sans CJK."
        )
    return [f"class {k}" if k in lost else name for k, name in names.items()]


def map_with_legend(image: np.ndarray, names: Sequence[str], colours: Sequence[Colour]) -> bytes:
    from matplotlib.patches import Patch

    png, (rows, cols) = io.BytesIO(), image.shape[:2]
    longest = max(rows, cols)
    width, height = max(6 * cols / longest, 0.5), max(6 * rows / longest, 0.5)
    with figure(width, height, png, names) as drawing:
        axes = drawing.add_axes((0, 0, 1, 1))
        axes.imshow(image, interpolation="nearest", aspect="auto")
        axes.set_axis_off()
        shown = [_short(name) for name in names[:_LEGEND_ENTRIES]]
        legend = drawing.legend(
            [Patch(color=hex_of(colour)) for colour in colours[: len(shown)]],
            [""] * len(shown),  # set below: a legend drops any label that starts with "_"
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            ncols=-(-len(shown) // _LEGEND_ROWS),
        )
        for text, name in zip(legend.get_texts(), shown, strict=True):
            text.set_text(name)
    return png.getvalue()


def panels(images: Sequence[np.ndarray], names: Sequence[str]) -> bytes:
    png, count = io.BytesIO(), min(len(images), _LEGEND_ENTRIES)
    across = min(count, max(math.isqrt(count - 1) + 1, 4))
    down, (rows, cols) = -(-count // across), images[0].shape[:2]
    with figure(2.4 * across, down * (2.2 * min(rows / cols, 2) + 0.5), png, names) as drawing:
        for place, (image, name) in enumerate(zip(images[:count], names, strict=False), start=1):
            axes = drawing.add_subplot(down, across, place)
            axes.imshow(image, interpolation="nearest")
            axes.set_title(_short(name, 24), fontsize=9)
            axes.set_axis_off()
    return png.getvalue()


def _short(name: str, most: int = 48) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
