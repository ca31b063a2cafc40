"""The map and what goes with each pixel of it, from a result to GeoTIFFs in one sweep."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from hsijax import progress
from hsijax.graphics.colours import class_colours
from hsijax.io.writing import geotiff
from hsijax.io.writing.trained import record_trained
from hsijax.pipeline import Result
from hsijax.pipeline.mapping.result import unknown_id
from hsijax.pipeline.tiles import read_ahead
from hsijax.report.areas import PixelAreas
from hsijax.scene import Colour, Labels, Window
from hsijax.scene.classes import name_key
from hsijax.scene.identity import UNKNOWN_NAMES

_STEP = 2.0**-20  # probabilities are rounded to this, which halves their file
_UNKNOWN_COLOURS: tuple[Colour, ...] = (25, 25, 25), (255, 0, 255)


class Overview:
    """Every few pixels of the map, on the grid of the result's preview, and the full counts."""

    def __init__(self, result: Result) -> None:
        shape, count = result.preview.image.shape[:2], len(result.map_ids)
        #: An index into the class ids, or 0 or 1 for each class. It is -1 where there is no data.
        self.classes = np.empty((*shape, count) if result.task.multi_label else shape, np.int16)
        self.confidence, self.novelty = np.empty((2, *shape), np.float32)
        self.counts = np.zeros(count, int)  # of the pixels of each class
        self.hectares = np.zeros(count)  # of each class; NaN if the scene has no place
        self.mixtures = np.zeros(count + 1, int)  # pixels with no class, with one, with two, ...
        self.novel = 0  # pixels that are unlike any class


def write_rasters(folder: Path, result: Result, areas: PixelAreas) -> Overview:
    scene, ids, step = result.scene, result.map_ids, result.preview.step
    (names, colours), floats = legend_of(result.legend, result.unknown), np.dtype("float32")
    taught = {k: names[k] for k in result.class_ids.tolist()}
    overview, layered = Overview(result), result.task.multi_label
    bands = list(names.values()) if layered else ["class"]
    width = geotiff.BLOCK * max(64 // len(ids), 1)
    blocks = list(scene.window.blocks(geotiff.BLOCK, width))
    of_floats = partial(geotiff.geotiff, scene=scene, dtype=floats, nodata=np.nan)
    with (
        geotiff.geotiff(folder / "map.tif", scene, bands, result.dtype, result.nodata) as map_file,
        of_floats(folder / "probabilities.tif", bands=list(taught.values())) as all_file,
        of_floats(folder / "confidence.tif", bands=["confidence"]) as best_file,
        of_floats(folder / "novelty.tif", bands=["novelty"])
        if result.has_novelty
        else nullcontext() as novelty_file,
        progress.task("Writing", len(blocks)) as advance,
    ):
        if not layered:
            geotiff.describe_classes(map_file, names, colours)
        geotiff.record_own_ids(map_file, result.legend)
        if result.trained:
            record_trained(folder, map_file, result.trained)
        for file in (all_file, map_file)[: 1 + layered]:
            for band, class_id in enumerate(taught, start=1):
                file.update_tags(band, CLASS_ID=class_id)
        for window, block in read_ahead(blocks, partial(_block_of, result)):
            classes, rounded, confidence, novelty = block
            geotiff.write_window(map_file, window, classes)
            geotiff.write_window(all_file, window, rounded)
            geotiff.write_window(best_file, window, confidence)
            index = classes.astype(np.int16) if layered else np.searchsorted(ids, classes)
            index[classes == result.nodata] = -1
            mapped = index[valid := ~np.isnan(confidence)]
            # Each pair of a mapped pixel and a class of it.
            pixels, own = np.nonzero(mapped) if layered else (np.arange(len(mapped)), mapped)
            overview.counts += np.bincount(own, minlength=len(ids))
            held = np.bincount(pixels, minlength=len(mapped))
            overview.mixtures += np.bincount(held, minlength=len(ids) + 1)
            if areas.uniform is None:
                overview.hectares += np.bincount(own, areas.of(window)[valid][pixels], len(ids))
            picked, target = window.every(step)
            overview.classes[target] = index[picked]
            overview.confidence[target] = confidence[picked]
            if novelty is not None:
                geotiff.write_window(novelty_file, window, novelty)
                overview.novelty[target] = novelty[picked]
                overview.novel += int(np.count_nonzero(novelty > 1))
            advance(1)
    if areas.uniform is not None:
        overview.hectares = areas.uniform * overview.counts
    if not layered:
        geotiff.write_legend(folder / "map.tif", names, colours)
    return overview


def _block_of(
    result: Result, window: Window
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """The classes, the rounded probabilities, the confidence and any novelty."""
    probabilities, novelty = result.split(result.stored(window))
    cleaned = result.read_classes(window) if result.cleaning else None
    classes = result.classes_of(probabilities, novelty) if cleaned is None else cleaned
    # Band by band in memory, as the file has them. NumPy is slow along a short last axis.
    planes = np.divide(np.moveaxis(probabilities, -1, 0), _STEP, order="C")
    rounded = np.moveaxis(np.multiply(np.rint(planes, out=planes), _STEP, out=planes), 0, -1)
    return classes, rounded, result.confidence_of(rounded, cleaned), novelty


def legend_of(labels: Labels, unknown: bool) -> tuple[dict[int, str], dict[int, Colour]]:
    """By ascending id. Novel pixels get a name and a colour that no taught class has."""
    names, colours = {k: labels.name_of(k) for k in labels.classes.tolist()}, class_colours(labels)
    if unknown:
        dark = any(max(colour) < 60 for colour in colours.values())
        taken = name_key(UNKNOWN_NAMES[0]) in map(name_key, names.values())
        names[unknown_id(labels)] = UNKNOWN_NAMES[taken]
        colours[unknown_id(labels)] = _UNKNOWN_COLOURS[dark]
    return names, colours
