"""What every reader of points and shapes returns."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from rasterio.crs import CRS

from hsijax.io.files.tables import Table
from hsijax.io.labels.class_ids import answered_ids, assign_ids, class_field, split_classes
from hsijax.io.labels.options import LabelOptions
from hsijax.scene import Colour

#: In place of a CRS: columns and rows, from the image's top left corner.
PIXELS = "pixels"


class Places(NamedTuple):
    shapes: np.ndarray  # of Shapely's, or None, one for each feature
    crs: CRS | str | None = None  # None if the file states none
    columns: str = ""  # of a table, in words
    grain: float = 0  # the unit of the last digit that those columns give
    doubtful: bool = False  # their names only hint at places


class Classes(NamedTuple):
    """A feature with several classes is listed once for each."""

    owners: np.ndarray  # the index of each one's feature
    cells: Sequence[object]  # as written
    ids: np.ndarray
    names: Mapping[int, str]
    notes: tuple[str, ...] = ()
    colours: Mapping[int, Colour] = {}
    listed: tuple[int, ...] = ()  # classes that count although no feature may have them


class Layer(NamedTuple):
    format: str
    places: list[Places]  # a table may give the same features in several ways
    fields: list[str]
    classes: Callable[[LabelOptions], Classes]
    notes: tuple[str, ...] = ()
    image: tuple[int, int] | None = None  # the size of the picture that it was drawn on
    what: str = "features"
    drawn: bool = False  # on a picture of the cube, which may lie another way
    table: Callable[[], Table] | None = None  # every cell of the features, as text


def from_cells(source: str, cells: Sequence[object], options: LabelOptions) -> Classes:
    owners, values = split_classes(source, cells, options)
    assign = answered_ids if options.answered else assign_ids
    return Classes(owners, values, *assign(source, values, options))


def from_fields(
    source: str, fields: Sequence[tuple[str, Sequence[object]]], word: str, options: LabelOptions
) -> Classes:
    """From the field that ``class_field`` names, or the one that is plainly meant."""
    title, cells = fields[class_field(source, [title for title, _ in fields], options.class_field)]
    notes = () if options.class_field else (f"Took the classes from the {word} '{title}'.",)
    return from_cells(source, cells, options)._replace(notes=notes)


def as_objects(items: Sequence[object]) -> np.ndarray:
    return np.fromiter(items, object, len(items))
