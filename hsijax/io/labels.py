"""Read labels of any supported format onto a scene's grid."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from hsijax.errors import InputError
from hsijax.io import points, vectors
from hsijax.io.aligning import on_grid
from hsijax.io.classes import LabelOptions
from hsijax.io.label_rasters import from_raster
from hsijax.io.layout import Hints
from hsijax.io.scenes import open_image
from hsijax.scene import Labels, Scene, as_labels, as_scene


def read_labels(
    path: str | Path,
    scene: Scene | ArrayLike | None = None,
    *,
    class_field: str | None = None,
    layer: str | None = None,
    variable: str | None = None,
    unlabelled: Iterable[float | str] | None = None,
    encoding: str | None = None,
    like: Labels | None = None,
) -> Labels:
    """Read labels onto the grid of ``scene``. A raster can do without one.

    Args:
        class_field: The attribute or column that holds the class.
        layer: The layer to read, where a vector file holds several.
        variable: The array to read, where a file holds several.
        unlabelled: The ids, names or colours that mark no label, in place of 0. The file's
            nodata, NaN and negative numbers always do.
        encoding: Of a text file or Shapefile that is neither UTF-8, UTF-16 nor Windows-1252.
        like: Labels whose ids any class names must keep, such as the training labels.
    """
    path, scene = Path(path), None if scene is None else as_scene(scene)
    known = like.names if like is not None else (scene.class_names or None) if scene else None
    options = LabelOptions(
        class_field, layer, None if unlabelled is None else tuple(unlabelled), encoding, known
    )
    if not is_raster(path):
        if scene is None:
            raise InputError(f"{path} holds places, not a grid. Give the scene to put them on.")
        read = (
            vectors.from_vectors if path.suffix.lower() in vectors.SUFFIXES else points.from_points
        )
        return read(path, scene, options)
    raster = open_image(
        path, Hints(variable, shape=scene.shape if scene else None, labels=True), encoding
    )
    raster = replace(raster, scale=None, offset=None)
    if scene is None:
        return from_raster(raster, options)
    return as_labels(from_raster(on_grid(raster, scene), options), scene)


def is_raster(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() not in (*vectors.SUFFIXES, *points.SUFFIXES)


def read_map(
    path: str | Path, *, variable: str | None = None, nodata: float | None = None
) -> Scene:
    """Open a class map as a scene of one band."""
    raster = open_image(Path(path), Hints(variable, labels=True))
    if raster.bands != 1:
        raise InputError(f"{path} has {raster.bands} bands, but a class map has one. Give map.tif.")
    return raster if nodata is None else replace(raster, nodata=nodata)
