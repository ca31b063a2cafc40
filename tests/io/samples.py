"""A small scene of three classes, and ways to write it and its labels."""

import numpy as np
import openpyxl
import pyogrio
import shapely
from hypothesis import strategies as st
from rasterio import warp

from tests.grids import UTM

NAMES = {1: "crop", 2: "forest", 3: "water"}
#: Left, top, right and bottom of a patch of each class, on a grid of 7 x 5.
PATCHES = [(0, 0, 2, 2), (3, 1, 5, 4), (1, 5, 4, 7)]
IDS = np.zeros((7, 5), int)
for _k, (_left, _top, _right, _bottom) in enumerate(PATCHES, start=1):
    IDS[_top:_bottom, _left:_right] = _k
BOXES = shapely.box(*np.transpose(PATCHES))

_ODD = [
    "#1",
    "# 2",
    "#ff0000",
    "1_11",
    "91E0",
    "1.10",
    "a, b",
    "{x}",
    '"q"',
    "лес",
    "<b>",
    "a=b",
    "%41",
]


def class_names(count):
    """Distinct, and many of them awkward."""
    plain = st.from_regex(r"[a-zé]{3}[ #,;:'/-][a-z0-9]{1,3}", fullmatch=True)
    return st.lists(st.sampled_from(_ODD) | plain, min_size=count, max_size=count, unique=True)


def on_ground(shapes, crs=UTM["crs"]):
    """From columns and rows of the UTM grid."""

    def placed(points):
        return np.transpose(warp.transform(UTM["crs"], crs, *(UTM["transform"] @ tuple(points.T))))

    return shapely.transform(shapes, placed)


def write_layer(path, shapes, classes=("crop", "forest", "water"), crs=UTM["crs"], **options):
    column = np.array(classes, object if isinstance(classes[0], str) else None)
    options = {"geometry_type": shapes[0].geom_type, "fields": ["class"]} | options
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [column], crs=crs, **options)
    return path


def write_lines(path, header, rows):
    lines = (",".join(map(str, row)) for row in rows)
    path.write_text("\n".join([header, *lines]), encoding="utf-8")
    return path


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def listed(values):
    return "{" + ", ".join(map(str, values)) + "}"
