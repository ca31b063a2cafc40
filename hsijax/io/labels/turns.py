"""Which way up labels lie on a cube, where no common georeferencing says so."""

import re

from hsijax.errors import InputError, unknown
from hsijax.io.rasters.orientation import TURNS, Turn, turned
from hsijax.scene import Scene

_PICTURES = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "GeoTIFF", "HDF5")  # as drawing programs save


def turn_onto(
    scene: Scene | None, source: str, turn: int | str | None, *, drawn: bool = False
) -> Turn:
    """The turn that was asked for. Labels that were ``drawn`` on a picture may need one."""
    if turn is None and drawn and scene and re.search(r"(?i)specim.?iq", scene.sensor):
        raise InputError(
            f"{scene.name} is from a Specim IQ, whose pictures are turned a quarter against its "
            f"cube, and {source} could be drawn on either. Give `turn=90` if it was drawn "
            "on the camera's picture, or `turn=0` if on the cube as it is stored."
        )
    if (name := str(turn or 0)) not in TURNS:
        raise unknown("value of `turn`", name, TURNS)
    return TURNS[name]


def refuse_turn(source: str, turn: int | str | None) -> None:
    if any(turn_onto(None, source, turn)):
        raise InputError(f"{source} is placed by its coordinates. Leave out `turn`.")


def mask_turned(raster: Scene, scene: Scene | None, turn: int | str | None) -> Scene:
    """Without a ``turn``, a mask that could lie either way is refused."""
    if scene and raster.georeference.kind and scene.georeference.kind:
        refuse_turn(raster.name, turn)
        return raster
    drawn = raster.format.startswith(_PICTURES) and not raster.sensor  # hsijax's maps have one
    if scene and turn is None and (way := _reversal(raster) or (drawn and _reversal(scene))):
        placed, other = (raster, scene) if raster.georeference.kind else (scene, raster)
        raise InputError(
            f"The coordinates of {placed.name} run the other way than a picture's, and "
            f"{other.name} has none. Give `turn={way!r}` if {other.name} is upright, or "
            "`turn=0` if both are stored in the same order."
        )
    return turned(raster, turn_onto(scene, raster.name, turn, drawn=drawn))


def _reversal(image: Scene) -> str:
    """The turn that makes an array upright: with north, or else its row 0, at the top."""
    grid, crs = image.georeference.transform, image.georeference.crs
    if grid is None or not image.format.startswith(("NetCDF", "HDF5", "Zarr", "xarray")):
        return ""
    flipped = grid.e > 0 if crs else grid.e == -1 and abs(grid.f - image.rows) < 1
    return ("", "flip", "mirror", "180")[flipped + 2 * (grid.a < 0)]
