"""A check sample's file. Each line holds all that the estimator needs, so lines may be sorted.

A line's ``seal`` is a checksum. It tells the points that were drawn from any that were added or
changed by hand, which are no part of a random sample.
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsijax.assessment.random_sample import CheckSample
from hsijax.errors import InputError, listing
from hsijax.io.files.archives import unpacked
from hsijax.io.files.tables import Table, plain
from hsijax.io.ground.pixel_positions import crs_of, to_ground, to_pixels
from hsijax.io.labels.class_ids import class_field
from hsijax.io.labels.formats.layer import Layer
from hsijax.io.labels.formats.layer_reader import files_of_places, read_layer
from hsijax.io.labels.options import LabelOptions
from hsijax.io.writing.points import write_points
from hsijax.places import refuse_address
from hsijax.scene import Scene
from hsijax.scene.class_table import ClassTable
from hsijax.storage.folder import output_folder
from hsijax.storage.record import Record

FORMAT_VERSION = 1
# No name is longer than a Shapefile allows.
_SEALED = ("row", "col", "stratum", "stratum_px", "map_px", "points")
_OWN = ("stratum_px", "map_px", "seal")  # two of them mark a sample
_LETTERS = "bcdfghjkmnpqrstvwxz"  # no spreadsheet takes a word of them for a number or a date


class Answers(NamedTuple):
    """What is left of a check sample in its file, with the cells of ``class`` as written."""

    name: str
    sample: CheckSample
    cells: list[str]
    points: int  #: that were drawn
    pixels: int  #: of all strata, also of any whose lines are gone
    foreign: int  #: lines that were added, changed or moved by hand

    def named(self, table: ClassTable) -> "Answers":
        """With the table's names in place of the ids and names that it lists."""
        return self._replace(cells=[*map(table.name_for, self.cells)])


def write_sample(
    path: str | Path, sample: CheckSample, class_map: Scene, *, overwrite: bool = False
) -> None:
    """As CSV or GeoPackage, by the suffix, and whole or not at all."""
    check_target(path, overwrite=overwrite)
    path, count, grid = Path(path), len(sample.rows), _grid_of(class_map)
    sizes = [sample.sizes[k] for k in sample.strata.tolist()]
    facts = np.broadcast_arrays(*sample[:3], sizes, sum(sample.sizes.values()), count)
    sealed = dict(zip(_SEALED, (column.tolist() for column in facts), strict=True))
    seals = [_word(line, grid) for line in np.transpose(facts).tolist()]
    first = {"point": range(1, count + 1), "row": (), "col": (), "class": [""] * count}
    last = {"grid": [grid] * count, "seal": seals, "version": [FORMAT_VERSION] * count}
    columns: dict[str, Any] = first | sealed | last
    with output_folder(path.parent, [path.name], overwrite=overwrite) as folder:
        write_points(folder / path.name, columns, class_map.georeference)


def check_target(path: str | Path, *, overwrite: bool) -> None:
    refuse_address(path)
    if Path(path).suffix.lower() not in (".csv", ".gpkg") or Path(path).is_dir():
        raise InputError(f"{path} is no .csv or .gpkg file. Give a name such as check.csv.")
    if Path(path).exists() and not overwrite:
        unanswered = Record(Path(path).parent, Path(path).name).is_own(Path(path).name)
        remedy = "add `overwrite=True`" if unanswered else "delete it"
        raise InputError(f"{path} exists, and may hold answers. Choose another name, or {remedy}.")


def read_sample(
    path: str | Path, class_map: Scene, options: LabelOptions | None = None
) -> Answers | None:
    """From any table or layer that labels can be read from. ``None`` if it is no check sample."""
    refuse_address(path)
    options = options or LabelOptions()
    with unpacked(Path(path)) as (content, archive):
        if not (files := files_of_places(content, expected=archive is not None)):
            return None
        layer = read_layer(content, files, options, class_map.name)
    if not layer.table or len({*map(plain, _OWN)} & {*map(plain, layer.fields)}) < 2:
        return None
    table = layer.table()
    places = _places(path, table)
    versions = table.numbers(places["version"], whole=True, gaps=True)
    if (versions > FORMAT_VERSION).any():
        raise InputError(f"{path} is a check sample of a newer hsijax. Upgrade to read it.")
    numbers = table.numbers(*(places[name] for name in _SEALED), whole=True, gaps=True)
    lines = np.nan_to_num(numbers, nan=-1).clip(-1, 2**62).astype(np.int64)
    grids, seals = ([c.lower() for c in table.column(places[name])] for name in ("grid", "seal"))
    drawn = np.array([*map(_word, lines.tolist(), grids)]) == np.array(seals)
    if not drawn.any():
        raise InputError(
            f"No line of {path} is as `hsijax sample` wrote it. A column may have been sorted "
            "without the others. Change only `class`, and sort whole lines."
        )
    grids = [grid for grid, own in zip(grids, drawn, strict=True) if own]
    _check_one_sample(path, lines[drawn], grids, class_map)
    drawn &= ~_moved(str(path), layer, lines, class_map)
    cells = table.column(class_field(str(path), table.header, options.class_field or "class"))
    kept = _each_once(path, lines, cells, np.flatnonzero(drawn))
    rows, cols, strata, _, pixels, points = lines[kept].T
    sample = CheckSample(rows, cols, strata, dict(lines[kept, 2:4].tolist()))
    totals = int(points.max(initial=0)), int(pixels.max(initial=0)), int((~drawn).sum())
    return Answers(str(path), sample, [cells[k] for k in kept], *totals)


def _places(path: str | Path, table: Table) -> dict[str, int]:
    header, names = list(map(plain, table.header)), (*_SEALED, "grid", "seal", "version")
    if lost := [name for name in names if plain(name) not in header]:
        raise InputError(
            f"{path} is a check sample, but lacks {listing(lost)}. Keep all its columns. The same "
            "`hsijax sample` command writes them again."
        )
    return {name: header.index(plain(name)) for name in names}


def _word(*values: object) -> str:
    digest = hashlib.sha256(repr(values).encode()).digest()
    return "".join(_LETTERS[byte % len(_LETTERS)] for byte in digest[:6])


def _grid_of(class_map: Scene) -> str:
    """Its size, and if it has a place, a checksum of that, in whole pixels."""
    size, transform = f"{class_map.rows}x{class_map.cols}", class_map.georeference.transform
    if transform is None:
        return size
    corners = to_ground(np.array([(0, 0), class_map.shape[::-1]]), class_map.georeference)
    pixel = float(f"{abs(transform.determinant) ** 0.5:.3g}")
    return f"{size}_{_word(np.floor(corners / pixel + 0.37).astype(int).tolist())}"


def _check_one_sample(path: str | Path, lines: np.ndarray, grids: list[str], on: Scene) -> None:
    strata = np.unique(lines[:, 2:], axis=0)
    points = len(np.unique(lines[:, :2], axis=0))
    mixed = len(strata) > len({*strata[:, 0]}) or np.ptp(strata[:, 2:], axis=0).any()
    if mixed or len({*grids}) > 1 or points > strata[0, -1]:
        raise InputError(f"{path} joins lines of several check samples. Give one at a time.")
    drawn, given = grids[0].split("_"), _grid_of(on).split("_")
    if any(a != b for a, b in zip(drawn, given, strict=False)):
        how = "in another place" if drawn[0] == given[0] else f"of {drawn[0]} pixels"
        raise InputError(
            f"{path} was drawn from a map {how}, so it is no sample of {on.name} ({given[0]}). "
            "Give a map on the same grid, or draw a new sample."
        )


def _moved(source: str, layer: Layer, lines: np.ndarray, class_map: Scene) -> np.ndarray:
    """The points that were dragged to another pixel in a GIS."""
    import shapely

    places, place = layer.places[0], class_map.georeference
    if places.columns or not (places.crs and crs_of(place) and place.transform):
        return np.zeros(len(lines), bool)
    centres = shapely.bounds(places.shapes).reshape(-1, 2, 2).mean(axis=1)
    found = to_pixels(source, centres, places.crs, class_map)
    return (np.floor(found[:, ::-1]) != lines[:, :2]).any(axis=1)


def _each_once(
    path: str | Path, lines: np.ndarray, cells: Sequence[str], index: np.ndarray
) -> list[int]:
    """In reading order. Of a line that was copied, the copy with an answer."""
    kept: dict[tuple[int, int], int] = {}
    for k in index.tolist():
        row, col = lines[k, :2].tolist()
        if not (earlier := cells[kept.setdefault((row, col), k)]):
            kept[row, col] = k
        elif cells[k] and cells[k].casefold() != earlier.casefold():
            raise InputError(
                f"{path} has the point at row {row}, column {col} twice, as '{earlier}' and as "
                f"'{cells[k]}'. Remove one."
            )
    return [kept[place] for place in sorted(kept)]
