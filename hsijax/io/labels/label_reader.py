"""Read labels of any supported format onto a scene's grid."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hsijax.errors import InputError, warn
from hsijax.graphics.colours import palette
from hsijax.io.cubes.cube_reader import Image, open_image
from hsijax.io.files.archives import unpacked
from hsijax.io.ground.label_grid import at_height
from hsijax.io.labels.class_lists import exported_mask, list_beside, with_list
from hsijax.io.labels.features import from_layer
from hsijax.io.labels.formats.layer import PIXELS
from hsijax.io.labels.formats.layer_reader import files_of_places, read_layer
from hsijax.io.labels.formats.vectors import from_interface
from hsijax.io.labels.frames import parse_crs
from hsijax.io.labels.masks import from_raster, with_band_classes
from hsijax.io.labels.options import MIN_MAPPED, LabelOptions
from hsijax.io.labels.turns import mask_turned
from hsijax.io.labels.users_classes import GivenClasses, read_classes
from hsijax.places import refuse_address
from hsijax.scene import MIN_COVER, Georeference, Labels, MultiLabels, Scene, as_scene
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.class_table import ClassTable
from hsijax.scene.classes import ListedClass
from hsijax.scene.cubes import Shapes, has_features, is_path
from hsijax.scene.identity import classes_of, matched
from hsijax.scene.label_checks import check_unlabelled


def read_labels(
    path: Image | Shapes,
    scene: Scene | ArrayLike | None = None,
    *,
    class_field: str | None = None,
    layer: str | None = None,
    variable: str | None = None,
    unlabelled: Iterable[float | str] | None = None,
    classes: GivenClasses = None,
    encoding: str | None = None,
    like: Labels | None = None,
    multi_label: bool = False,
    min_cover: float = MIN_COVER,
    min_mapped: float = MIN_MAPPED,
    coordinates: str | None = None,
    crs: str | None = None,
    turn: int | str | None = None,
    height: float | None = None,
    outside: Callable[[np.ndarray], None] | None = None,
    unmet: Callable[[list[str]], None] | None = None,
) -> Labels:
    """Read labels onto the grid of ``scene``. A raster can do without one.

    Args:
        path: A file, folder or archive; an array, also xarray's; or features, such as GeoPandas's.
        class_field: The attribute or column that holds the class.
        layer: The layer or sheet to read, where a file holds several. A pattern joins them.
        variable: The array to read, where a file holds several.
        unlabelled: The ids, names or colours that mark no label, in place of 0. The file's
            nodata, NaN and negative numbers always do.
        classes: A table that names, colours and merges classes, or a mapping to the new names,
            such as ``{1: "wheat", "oak": "forest", "pine": "forest"}``.
        encoding: Of a text file or Shapefile that is neither UTF-8, UTF-16 nor Windows-1252.
        like: Labels whose ids the same classes must get, such as the training labels.
        multi_label: Give ``MultiLabels``, with every class of a pixel. ``like`` may imply it.
        min_cover: With that, the share of a pixel that a class must cover to be present.
        min_mapped: And the share that a finer map must cover, or the pixel is unlabelled.
        coordinates: The columns of a table that place the labels, such as ``"lon,lat"``.
        crs: In place of the file's. Also ``"pixels"``, or ``"none"`` for the cube's own.
        turn: How to turn labels that have no place onto the cube: 0, 90, 180 or 270 degrees
            anticlockwise, ``"flip"`` (top for bottom), ``"mirror"`` or ``"transpose"``.
        height: Of the ground in metres above the ellipsoid, where only RPCs place the cube.
        outside: Gets a mask of the shapes that miss the scene, in place of a warning.
        unmet: Gets the names in ``unlabelled`` that the file lacks, in place of a refusal.
    """
    if not (0 <= min_cover <= 1 and 0 <= min_mapped <= 1):
        raise InputError("`min_cover` and `min_mapped` are shares from 0 to 1, such as 0.2.")
    multi_label = multi_label or isinstance(like, MultiLabels)
    scene = None if scene is None else at_height(as_scene(scene), height)
    known, table = None if like is None else like.names, read_classes(classes, encoding)
    skipped = None if unlabelled is None else tuple(unlabelled)
    options = LabelOptions(
        class_field, layer, skipped, encoding, known, multi_label, min_cover, min_mapped,
        coordinates, crs, outside, turn, met=set(),
    )  # fmt: skip
    labels = _read(path, variable, scene, table.listed, options)
    is_training = like is None and not outside  # test labels, or one cube's, may lack a class
    labels = with_table(labels, table, options, strict=is_training and table is not classes)
    if unmet:
        unmet(options.unmet)
    elif is_training:
        check_unlabelled(labels, options.unmet)
    return labels if like is None else matched(labels, classes_of(like))


def with_table(labels: Labels, table: ClassTable, options: LabelOptions, *, strict: bool) -> Labels:
    """If ``strict``, a row that meets no class is refused while some class has no row.

    Other spare rows may be for other files, so only who reads them all can refuse those.
    """
    new, numbers = table.applied(labels), options.skipped_numbers
    table.excuse(lambda row: row.number in numbers or options.skips(row.label or row.name))
    if strict and not table.covers(labels):
        table.check(labels.names.values())
    named = [k for k, name in new.names.items() if options.skips(name)]
    return new.without_classes(named) if named else new


def _read(
    path: Image | Shapes,
    variable: str | None,
    scene: Scene | None,
    listed: list[ListedClass],
    options: LabelOptions,
) -> Labels:
    shape, layered = scene.shape if scene else None, options.multi_label
    hints = Hints(variable, shape=shape, labels=True, layered=layered, encoding=options.encoding)
    hints = hints._replace(class_field=options.class_field)
    if has_features(path):
        source = "the labels' features"
        return from_layer(source, from_interface(source, path), scene, options)
    if not is_path(path):
        return _from_image(with_list(open_image(path, hints), listed), listed, scene, options)
    refuse_address(path)
    with unpacked(Path(path)) as (content, archive):
        exported = exported_mask(content, scene, alone=not options.outside)
        if not exported and (files := files_of_places(content, expected=archive is not None)):
            layer = read_layer(content, files, options, scene.name if scene else "")
            return from_layer(str(path), layer, scene, options)
        raster = open_image(exported or path, hints)
        if exported:
            raster = replace(raster, name=str(path / exported.relative_to(content)))
        top = archive.path if archive else None
        raster, beside = list_beside(raster, exported or content, top, options)
        return _from_image(with_list(raster, listed), [*beside, *listed], scene, options)


def is_raster(path: Path) -> bool:
    with unpacked(path) as (content, _):
        return not files_of_places(content)


def _from_image(
    raster: Scene, listed: list[ListedClass], scene: Scene | None, options: LabelOptions
) -> Labels:
    raster = _without_own_palette(_in_crs(raster, options.crs))
    return from_raster(mask_turned(raster, scene, options.turn), listed, scene, options)


def _in_crs(raster: Scene, asked: str | None) -> Scene:
    """With the user's CRS in place of its own."""
    crs, place = parse_crs(raster.name, asked), raster.georeference
    if crs == PIXELS:
        return replace(raster, georeference=Georeference())
    if crs and place.transform is None:
        warn(f"`crs` has no effect on {raster.name}, which has no grid of coordinates.")
    elif asked and place.transform:
        return replace(raster, georeference=replace(place, crs=crs))
    return raster


def _without_own_palette(raster: Scene) -> Scene:
    """Without the colours that hsijax chose for unnamed classes, which must not be matched."""
    if raster.made_up is None:
        return raster
    shades = {k: colour for k, colour in raster.class_colours.items() if any(colour)}
    chosen = palette(1 << len(shades).bit_length())
    kept = {k: c for k, c in shades.items() if k in raster.class_names or c not in chosen}
    return replace(raster, class_colours=kept)


def read_map(
    path: str | Path,
    *,
    variable: str | None = None,
    nodata: float | None = None,
    classes: GivenClasses = None,
) -> Scene:
    """Open a class map: one band of ids, or a band for each class, which is then numbered.

    ``classes`` names and merges its classes, as for ``read_labels``.
    """
    raster = open_image(Path(path), Hints(variable, labels=True, layered=True))
    # Only the palette of a map of hsijax's holds just its classes.
    own = [
        k
        for k, colour in raster.class_colours.items()
        if any(colour) and raster.made_up is not None
    ]
    if raster.bands > 1:
        raster = with_band_classes(raster, LabelOptions())
    else:
        raster = list_beside(_without_own_palette(raster), Path(path), None, LabelOptions())[0]
    if (table := read_classes(classes)).rows:
        raster = (
            table.applied_to_map(raster, own)
            if raster.bands == 1
            else with_list(raster, table.listed)
        )
    return raster if nodata is None else replace(raster, nodata=nodata)
