"""Turn and mirror an image that has no place on the ground."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsijax.errors import ignored
from hsijax.scene import Georeference, Scene, Window


class Turn(NamedTuple):
    """Rows and columns are swapped first. Then either may be reversed."""

    swap: bool = False
    flip: bool = False
    mirror: bool = False


#: In the order of EXIF's codes, from 1. Degrees are anticlockwise.
TURNS = {
    "0": Turn(),
    "mirror": Turn(mirror=True),
    "180": Turn(flip=True, mirror=True),
    "flip": Turn(flip=True),
    "transpose": Turn(swap=True),
    "270": Turn(swap=True, mirror=True),
    "transverse": Turn(swap=True, flip=True, mirror=True),
    "90": Turn(swap=True, flip=True),
}


def turned(image: Scene, turn: Turn) -> Scene:
    if not any(turn):
        return image
    rows, cols = image.shape[:: -1 if turn.swap else 1]

    def read(window: Window) -> np.ndarray:
        row = rows - window.row - window.rows if turn.flip else window.row
        col = cols - window.col - window.cols if turn.mirror else window.col
        if turn.swap:
            values = image.reader(Window(col, row, window.cols, window.rows)).swapaxes(0, 1)
        else:
            values = image.reader(Window(row, col, *window.shape))
        return values[:: -1 if turn.flip else 1, :: -1 if turn.mirror else 1]

    return replace(image, rows=rows, cols=cols, reader=read, georeference=Georeference())


def as_shown(image: Scene, path: Path) -> Scene:
    """By the EXIF orientation of a picture, which viewers obey and GDAL does not."""
    if image.georeference.kind or not image.format.startswith(("GeoTIFF", "PNG", "JPEG")):
        return image
    from PIL import Image

    exif, code = Image.Exif(), 1
    with suppress(Exception), ignored(), path.open("rb") as file:  # it may be damaged
        if image.format.startswith("GeoTIFF"):  # Pillow opens no TIFF of many bands
            exif.load_from_fp(file)
        else:
            exif.load(Image.open(file).info.get("exif", b""))
        code = exif.get(0x0112, 1)
    if code not in range(2, 9):
        return image
    return turned(image, [*TURNS.values()][code - 1]).noting("Turned it by its EXIF orientation.")
