"""Points that someone fills in with a GIS."""

import os
import sqlite3
from contextlib import closing

import pytest

from hsijax import read_labels
from hsijax.io.writing.points import write_points


@pytest.mark.parametrize("stem", ["plots", "gpkg_a;b!", '(a) "b"', "лес", os.fsdecode(b"\xff")])
def test_a_geopackage_of_any_name_takes_answers_of_any_length(tmp_path, scene, stem):
    path = tmp_path / f"{stem}.gpkg"
    write_points(path, {"row": [1, 6], "col": [2, 0], "class": ["", ""]}, scene.georeference)
    with closing(sqlite3.connect(path)) as file, file:
        (layer,) = file.execute("SELECT table_name FROM gpkg_contents").fetchone()
        types = dict(file.execute("SELECT name, type FROM pragma_table_info(?)", [layer]))
        file.execute(f"UPDATE [{layer}] SET class = 'forest'")
    assert types["class"] == "TEXT"
    labels = read_labels(path, scene)
    assert (labels.rows.tolist(), labels.cols.tolist()) == ([1, 6], [2, 0])
    assert labels.names == {1: "forest"}
