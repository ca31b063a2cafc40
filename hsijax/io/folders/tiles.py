"""Georeferenced tiles as one scene."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from rasterio import Affine

from hsijax.bands.fill import SENTINELS
from hsijax.errors import InputError
from hsijax.io.rasters.dataset import require_few_gaps
from hsijax.scene import Georeference, Scene, Window

Entry = TypeVar("Entry")


def joined_tiles(folder: Path, tiles: list[Scene]) -> Scene:
    """Gaps are nodata. Where tiles overlap, the first with the most data wins."""
    if len(tiles) == 1:
        return tiles[0]
    first = tiles[0]
    places = [first.window, *(_place(tile, first) for tile in tiles[1:])]
    corners = [(p.row, p.col, p.row + p.rows - 1, p.col + p.cols - 1) for p in places]
    whole = Window.around(*np.reshape(corners, (-1, 2)).T)
    places = [place.relative_to(whole) for place in places]
    if len(set(places)) < len(places):
        twins = [tile for tile, p in zip(tiles, places, strict=True) if places.count(p) > 1]
        raise _no_tiles(twins[0], twins[1], "they cover the same ground")
    require_few_gaps(folder, whole, tuple(places))
    # Tiles that agree keep their stored values, and so are read just as one file would be.
    unscaled = [replace(tile, scale=None, offset=None) for tile in tiles]
    if alike := len({_gains(tile) for tile in tiles}) == 1:
        tiles = unscaled
    dtype = np.float64 if first.bands == 1 else np.float32  # one band may be large class ids

    def read(window: Window) -> np.ndarray:
        values = np.full((*window.shape, first.bands), np.nan, dtype)
        best = np.zeros(window.shape, int)
        for tile, stored, place in zip(tiles, unscaled, places, strict=True):
            if min((common := window.intersect(place)).shape):
                part = common.relative_to(window).slices
                own = stored.read(common.relative_to(place), dtype=dtype)
                better = (worth := _worth(own, tile)) > best[part]
                np.copyto(values[part], tile.scaled(own), where=better[..., None])
                best[part] = np.maximum(best[part], worth)
        return values

    counters = [tile.count_flagged for tile in tiles if tile.count_flagged]
    transform = first.georeference.transform @ Affine.translation(whole.col, whole.row)
    return replace(
        first,
        name=str(folder),
        rows=whole.rows,
        cols=whole.cols,
        reader=read,
        format=f"{len(tiles)} {first.format} tiles",
        nodata=np.nan,
        scale=first.scale if alike else None,
        offset=first.offset if alike else None,
        extents=tuple(places),
        bad_bands=tuple(sorted({band for tile in tiles for band in tile.bad_bands})),
        georeference=Georeference(transform, first.georeference.crs),
        class_names=_legend({tile.name: tile.class_names for tile in tiles}),
        class_colours=_legend({tile.name: tile.class_colours for tile in tiles}),
        count_flagged=(lambda: sum((c() for c in counters), Counter())) if counters else None,
        notes=tuple(dict.fromkeys(note for tile in tiles for note in tile.notes)),
    )


def _gains(tile: Scene) -> tuple[object, ...]:
    return tuple(None if a is None else a.tobytes() for a in (tile.scale, tile.offset))


def _worth(stored: np.ndarray, tile: Scene) -> np.ndarray:
    """0 for no data, 1 for no label or what may be undeclared fill, and more for each band."""
    low, high = np.fmin.reduce(stored, axis=-1), np.fmax.reduce(stored, axis=-1)
    doubtful = (high <= 0) | np.isin(low, SENTINELS) | ((low == high) & (tile.bands > 3))
    if tile.guess_fill and tile.scale is not None:  # its own gains would disguise its fill
        high[np.isin(high, SENTINELS)] = np.nan
    bands = np.count_nonzero(~np.isnan(stored), axis=-1)
    return np.select([np.isnan(high), doubtful], [0, 1], 1 + bands)


def _legend(legends: dict[str, Mapping[int, Entry]]) -> dict[int, Entry]:
    found: dict[int, Entry] = {}
    for name, legend in legends.items():
        if any(found.setdefault(k, own) != own for k, own in legend.items()):
            raise InputError(
                f"{name} numbers its classes otherwise than the tiles before it. Give each as "
                "`labels` of its own, and they are matched by name or colour."
            )
    return found


def _place(tile: Scene, first: Scene) -> Window:
    """Where the tile lies on the first tile's grid."""
    own, grid = tile.georeference, first.georeference
    if own.transform is None or grid.transform is None:
        raise _no_tiles(tile, first, "one is not georeferenced")
    a, b = tile.wavelengths, first.wavelengths
    if tile.bands != first.bands or not (a is None or b is None or np.allclose(a, b, atol=1)):
        raise _no_tiles(tile, first, "they have different bands")
    corners = np.array([(0, 0), (tile.cols, 0), (0, tile.rows)])
    offsets = [~grid.transform @ own.transform @ tuple(c) for c in corners.tolist()] - corners
    col, row = offsets[0].round().astype(int).tolist()
    if own.crs != grid.crs or not np.allclose(offsets, (col, row), atol=0.02, rtol=0):
        raise _no_tiles(tile, first, "they are not on one grid, as gdalwarp -tap would put them")
    return Window(row, col, tile.rows, tile.cols)


def _no_tiles(one: Scene, other: Scene, cause: str) -> InputError:
    return InputError(
        f"{one.name} and {other.name} are not tiles of one scene: {cause}. Give one file, or name "
        "the tiles or bands that belong together with `variable`."
    )
