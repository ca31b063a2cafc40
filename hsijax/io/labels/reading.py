"""Read labels of any supported format onto a scene's grid."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from hsijax.errors import InputError
from hsijax.io.cubes.layout import Hints
from hsijax.io.cubes.reading import open_image
from hsijax.io.labels import points, vectors
from hsijax.io.labels.aligning import on_grid
from hsijax.io.labels.classes import MIN_MAPPED, LabelOptions
from hsijax.io.labels.cover import band_classes, covered_by_raster
from hsijax.io.labels.rasters import from_raster
from hsijax.scene import MIN_COVER, Labels, MultiLabels, Scene, as_labels, as_scene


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
    multi_label: bool = False,
    min_cover: float = MIN_COVER,
    min_mapped: float = MIN_MAPPED,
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
        multi_label: Give ``MultiLabels``, with every class of a pixel. ``like`` may imply it.
        min_cover: With that, the share of a pixel that a class must cover to be present.
        min_mapped: And the share that a finer map must cover, or the pixel is unlabelled.
    """
    if not (0 <= min_cover <= 1 and 0 <= min_mapped <= 1):
        raise InputError("--min-cover and --min-mapped are shares from 0 to 1, such as 0.2.")
    multi_label = multi_label or isinstance(like, MultiLabels)
    path, scene = Path(path), None if scene is None else as_scene(scene)
    known = like.names if like is not None else (scene.class_names or None) if scene else None
    skipped = None if unlabelled is None else tuple(unlabelled)
    options = LabelOptions(
        class_field, layer, skipped, encoding, known, multi_label, min_cover, min_mapped
    )
    if not is_raster(path):
        if scene is None:
            raise InputError(f"{path} holds places, not a grid. Give the scene to put them on.")
        read = (
            vectors.from_vectors if path.suffix.lower() in vectors.SUFFIXES else points.from_points
        )
        return read(path, scene, options)
    hints = Hints(variable, shape=scene.shape if scene else None, labels=True, layered=multi_label)
    raster = open_image(path, hints, encoding)
    if raster.bands == 1 or not multi_label:
        raster = replace(raster, scale=None, offset=None)
    if multi_label:
        return covered_by_raster(raster, scene or raster, options)
    if scene is None:
        return from_raster(raster, options)
    return as_labels(from_raster(on_grid(raster, scene), options), scene)


def is_raster(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() not in (*vectors.SUFFIXES, *points.SUFFIXES)


def read_map(
    path: str | Path, *, variable: str | None = None, nodata: float | None = None
) -> Scene:
    """Open a class map: one band of ids, or a band for each class, which is then numbered."""
    raster = open_image(Path(path), Hints(variable, labels=True, layered=True))
    if raster.bands > 1:
        ids, names = band_classes(raster, LabelOptions())
        raster = replace(raster, band_classes=tuple(ids.tolist()), class_names=names)
    return raster if nodata is None else replace(raster, nodata=nodata)
