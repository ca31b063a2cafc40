"""Read labels of any supported format onto a scene's grid."""

from collections.abc import Iterable
from pathlib import Path

from numpy.typing import ArrayLike

from hsijax.errors import InputError
from hsijax.io.label_rasters import from_raster
from hsijax.io.layout import Hints
from hsijax.io.scenes import open_image
from hsijax.scene import Labels, Scene, as_labels, as_scene


def read_labels(
    path: str | Path,
    scene: Scene | ArrayLike | None = None,
    *,
    variable: str | None = None,
    unlabelled: Iterable[float] | None = None,
) -> Labels:
    """Read class ids onto the grid of ``scene``, or on their own grid without one.

    Args:
        variable: The array to read, where a file holds several.
        unlabelled: The values that mark no label, in place of 0. The file's nodata, NaN and
            negative numbers always do.
    """
    scene = None if scene is None else as_scene(scene)
    raster = open_image(
        Path(path), Hints(variable, shape=scene.shape if scene else None, labels=True)
    )
    labels = from_raster(raster, unlabelled)
    return as_labels(labels, scene) if scene else labels


def read_map(path: str | Path, *, variable: str | None = None) -> Scene:
    """Open a class map as a scene of one band."""
    raster = open_image(Path(path), Hints(variable, labels=True))
    if raster.bands != 1:
        raise InputError(f"{path} has {raster.bands} bands, but a class map has one. Give map.tif.")
    return raster
