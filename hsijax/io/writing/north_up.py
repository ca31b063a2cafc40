"""A swath's map on a north-up grid, and the file that gives each of its own pixels a place."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from rasterio import Affine
from rasterio.crs import CRS

from hsijax import progress
from hsijax.io.ground.pixel_positions import DEGREES, near, projected, to_ground
from hsijax.io.rasters.dataset import read_raster
from hsijax.io.rasters.gdal import Handle
from hsijax.io.writing import geotiff
from hsijax.scene import Colour, Georeference, Scene, Window, gather
from hsijax.scene.arrays.layout import Hints
from hsijax.scene.swaths import Swath

_CELL = 0.7  # of a small pixel's side. Below 1 / sqrt(2), a cell has its centre in every pixel
_MOST_CELLS = 16  # for each pixel of the swath
_POLAR = 80  # degrees, beyond which the grid is polar stereographic
_LATTICE = 64  # pixels along each side, from which the grid is planned


def write_geolocation(path: Path, scene: Scene, swath: Swath) -> None:
    untied = replace(scene, georeference=replace(scene.georeference, swath=None))
    with geotiff.geotiff(path, untied, ["longitude", "latitude"], np.dtype(float), np.nan) as file:
        for strip in scene.window.blocks(geotiff.BLOCK, scene.cols):
            geotiff.write_window(file, strip, swath.read(strip))


def write_north_up(
    source: Path,
    target: Path,
    swath: Swath,
    names: Mapping[int, str],
    colours: Mapping[int, Colour],
) -> None:
    """Each cell takes the class of the pixel that holds its centre."""
    classes = read_raster(source, Hints(labels=True, layered=True, part=True))
    grid, blocks = _plan(classes, swath)
    place, nodata = grid.georeference, float(classes.nodata or 0)
    with (
        geotiff.geotiff(target, grid, classes.band_names, np.dtype(classes.dtype), nodata) as file,
        Handle(source, str(source))() as original,
        progress.task("Gridding", len(blocks)) as advance,
    ):
        for band in original.indexes:
            file.update_tags(band, **original.tags(band))
        if not classes.band_classes:
            geotiff.describe_classes(file, names, colours)
        for block in blocks:
            centres = to_ground(block.centres(), place)
            pixels = swath.to_pixels(projected(place.crs, DEGREES, centres))
            held = np.isfinite(pixels[:, 0])
            values = np.full((len(held), classes.bands), nodata, classes.dtype)
            across, down = pixels[held].astype(int).T
            values[held] = gather(classes.reader, down, across, values[held], side=geotiff.BLOCK)
            geotiff.write_window(file, block, values.reshape(*block.shape, -1))
            advance(1)
    if not classes.band_classes:
        geotiff.write_legend(target, names, colours)


def _plan(scene: Scene, swath: Swath) -> tuple[Scene, list[Window]]:
    """The grid, and its blocks in the order of the swath's rows, which are read in strips."""
    outline, steps = [], []
    for strip in scene.window.blocks(geotiff.BLOCK, scene.cols):
        degrees = swath.read(strip)
        known = np.pad(np.isfinite(degrees).all(axis=-1), 1)
        inner = known[:-2, 1:-1] & known[2:, 1:-1] & known[1:-1, :-2] & known[1:-1, 2:]
        inner[::_LATTICE, ::_LATTICE] = False
        rows, cols = np.nonzero(known[1:-1, 1:-1] & ~inner)
        outline.append(np.column_stack([degrees[rows, cols], rows + strip.row, cols]))
    points = np.concatenate(outline)
    farthest = points[np.abs(points[:, 1]).argmax(), 1]
    crs = CRS.from_epsg(3995 if farthest > 0 else 3031) if abs(farthest) > _POLAR else DEGREES
    middle = points[len(points) // 2, 0]

    def on_map(degrees: np.ndarray) -> np.ndarray:
        if crs != DEGREES:
            return projected(DEGREES, crs, degrees)
        return np.stack([near(degrees[:, 0], near(middle, 0)), degrees[:, 1]], axis=1)

    places = on_map(points[:, :2])
    # On the ground, a degree of longitude is the shorter by this.
    aspect = np.array([np.cos(np.radians(np.median(points[:, 1]))) if crs == DEGREES else 1, 1])
    centres = points[:, [3, 2]] + 0.5
    for half in np.eye(2) / 2:
        ends = [on_map(swath.to_degrees(centres + sign * 0.999 * half)) for sign in (1, -1)]
        steps.append(np.linalg.norm((ends[0] - ends[1]) * aspect, axis=1))
    side = _CELL * np.nan_to_num(np.quantile(np.fmin(*steps), 0.05))
    margin = np.nan_to_num(np.quantile(np.hypot(*steps), 0.99)) / aspect / 2 + 1e-9
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    most = _MOST_CELLS * scene.rows * scene.cols + 2**16
    width, height = max(side, np.sqrt(np.prod((high - low) * aspect) / most)) / aspect
    cols, rows = np.ceil((high - low) / (width, height)).astype(int).tolist()
    transform = Affine(width, 0, low[0], 0, -height, high[1])
    grid = replace(scene, rows=rows, cols=cols, georeference=Georeference(transform, crs))

    def swath_row(block: Window) -> float:
        centre = transform @ (block.col + block.cols / 2, block.row + block.rows / 2)
        return float(points[np.abs((places - centre) * aspect).sum(axis=1).argmin(), 2])

    return grid, sorted(grid.window.blocks(geotiff.BLOCK, geotiff.BLOCK), key=swath_row)
