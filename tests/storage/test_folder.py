"""The one protocol of folders, on files that stand for results."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from hsijax import HsijaxWarning, InputError
from hsijax.storage.folder import complete_moves, output_folder
from hsijax.storage.record import RECORD, sparing

NAMES = "map.tif", "extra.csv", "model", "report.json"
FILES = "map.tif", "model/arrays/0", "model/manifest.json", "report.json"
# Each child writes into a copy of the folder, and is killed one change later than the last.
WRITERS = """
import itertools, os, shutil, sys
from pathlib import Path
from hsijax.storage.folder import output_folder
from tests.storage.kills import KILLED, kill_at
for change in itertools.count():
    folder = shutil.copytree(sys.argv[1], Path(sys.argv[1]).with_name(f"killed-{{change}}"))
    if not os.fork():
        with output_folder(folder, {names}, overwrite=True) as work:
            kill_at(change, folder)
            for name in {files}:
                (work / name).parent.mkdir(parents=True, exist_ok=True)
                (work / name).write_text("new")
        os._exit(0)
    if (status := os.waitstatus_to_exitcode(os.wait()[1])) != KILLED:
        sys.exit(status)
"""


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def write(folder, text, files=FILES, names=NAMES, overwrite=True):
    with output_folder(folder, names, overwrite=overwrite) as work:
        for name in files:
            put(work / name, text)


def texts(folder):
    paths = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return {name: (folder / name).read_text() for name in paths if name[0] != "."}


def test_new_results_take_the_place_of_all_earlier_ones_and_of_nothing_else(tmp_path):
    write(tmp_path, "old", (*FILES, "extra.csv", "model/arrays/deep/1"))
    own = {name: put(tmp_path / name).read_text() for name in ("model/notes.txt", "map.qml")}
    for name in ("map.tif.ovr", "map.tif.aux.xml"):
        put(tmp_path / name, "computed by a GIS")
    with pytest.raises(InputError, match="overwrite=True"):
        write(tmp_path, "new", overwrite=False)
    write(tmp_path, "new")
    assert texts(tmp_path) == dict.fromkeys(FILES, "new") | own
    assert not (tmp_path / "model/arrays/deep").exists()


@pytest.mark.parametrize("name", [*NAMES, "model/train.py", "map.tif/inside", "map.tif.ovr"])
def test_a_file_that_no_run_wrote_is_refused_before_any_work(tmp_path, name):
    put(tmp_path / name)
    refusal = pytest.raises(InputError, match=f"no earlier run .*{name.split('/')[0]}")
    with refusal, output_folder(tmp_path, NAMES, overwrite=True):
        pytest.fail("the work began")
    assert texts(tmp_path) == {name: "mine"}


@pytest.mark.parametrize("name", FILES)
def test_a_result_that_was_edited_is_refused_even_with_its_size_and_time(tmp_path, name):
    write(tmp_path, "old")
    times = (tmp_path / name).stat()
    os.utime(put(tmp_path / name, "odd"), ns=(times.st_atime_ns, times.st_mtime_ns))
    with pytest.raises(InputError, match=f"been edited: .*{name}"):
        write(tmp_path, "new")
    assert texts(tmp_path) == dict.fromkeys(FILES, "old") | {name: "odd"}


def test_an_edited_result_that_is_not_written_again_stays_with_a_warning(tmp_path):
    write(tmp_path, "old", (*FILES, "extra.csv"))
    put(tmp_path / "extra.csv")
    with pytest.warns(HsijaxWarning, match=r"is kept: .*extra\.csv"):
        write(tmp_path, "new", names=[name for name in NAMES if name != "extra.csv"])
    assert texts(tmp_path) == dict.fromkeys(FILES, "new") | {"extra.csv": "mine"}


def test_a_file_that_is_saved_while_the_run_works_is_not_replaced(tmp_path):
    write(tmp_path, "old")
    with (
        pytest.raises(InputError, match="has been edited"),
        output_folder(tmp_path, NAMES, overwrite=True) as work,
    ):
        put(work / "map.tif", "new")
        put(tmp_path / "map.tif")
    assert texts(tmp_path) == dict.fromkeys(FILES, "old") | {"map.tif": "mine"}


@pytest.mark.parametrize("name", ["map.tif", "model", "model/manifest.json"])
def test_an_input_is_never_replaced_by_whatever_path_it_is_given(tmp_path, name):
    write(out := tmp_path / "out", "old")
    (tmp_path / "link").symlink_to(out / name)
    with sparing([tmp_path / "link"]), pytest.raises(InputError, match="this run reads"):
        write(out, "new")
    assert texts(out) == dict.fromkeys(FILES, "old")


def test_results_that_were_moved_away_and_linked_are_not_reached(tmp_path):
    write(out := tmp_path / "out", "old")
    (out / "model").rename(tmp_path / "kept")
    (out / "model").symlink_to(tmp_path / "kept")
    with pytest.raises(InputError, match="model"):
        write(out, "new")
    assert {*texts(tmp_path / "kept").values()} == {"old"}


def test_a_copy_of_a_folder_is_still_its_runs_own(tmp_path):
    write(tmp_path / "a", "old")
    write(shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copyfile), "new")
    assert texts(tmp_path / "b") == dict.fromkeys(FILES, "new")


def test_runs_of_other_kinds_share_a_folder_but_no_file(tmp_path):
    write(tmp_path, "map")
    for text in ("first", "second"):
        write(tmp_path, text, ["check.csv"], ["check.csv"])
    with pytest.raises(InputError, match="no earlier run of this command"):
        write(tmp_path, "sweep", ["sweep.json"], ["map.tif", "sweep.json"])
    assert texts(tmp_path) == dict.fromkeys(FILES, "map") | {"check.csv": "second"}


def test_a_record_cannot_name_a_file_outside_its_folder(tmp_path):
    write(out := tmp_path / "out", "old")
    outside, record = put(tmp_path / "thesis", "old"), json.loads((out / RECORD).read_text())
    files = record["runs"]["report.json"]
    files |= dict.fromkeys(["../thesis", str(outside)], files["map.tif"])
    put(out / RECORD, json.dumps(record))
    write(out, "new")
    assert outside.exists()


def test_a_geopackage_counts_as_changed_by_edits_and_not_by_being_opened(tmp_path):
    def write_layer():
        with (
            output_folder(tmp_path, ["map.gpkg"], overwrite=True) as work,
            closing(sqlite3.connect(work / "map.gpkg")) as file,
        ):
            file.execute("create table map (class)")

    write_layer()
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as gis:
        gis.execute("pragma journal_mode = wal")
    write_layer()
    with closing(sqlite3.connect(tmp_path / "map.gpkg")) as gis:
        gis.executescript("pragma journal_mode = wal; insert into map values ('road')")
        with pytest.raises(InputError, match="has been edited"):
            write_layer()


def test_a_kill_at_any_moment_leaves_one_runs_results_or_no_marker(tmp_path):
    write(earlier := tmp_path / "earlier", "old", (*FILES, "extra.csv"))
    put(earlier / "model/notes.txt")
    program, outcomes = WRITERS.format(names=NAMES, files=FILES), set()
    subprocess.run([sys.executable, "-c", program, earlier], check=True)
    for folder in tmp_path.glob("killed-*"):
        whole = [
            dict.fromkeys(files, text) | {"model/notes.txt": "mine"}
            for files, text in (((*FILES, "extra.csv"), "old"), (FILES, "new"))
        ]
        found = texts(folder)
        assert found in whole or "report.json" not in found
        assert not {"old", "new"} <= {*found.values()}
        outcomes.add(found.get("report.json"))
        complete_moves(folder)
        assert texts(folder) in whole
        write(folder, "third")
        assert [path.name for path in folder.glob(".*")] == [RECORD]
    assert outcomes == {"old", None, "new"}


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        output_folder(tmp_path, ["a"], overwrite=True),
        pytest.raises(InputError, match="Another run"),
        output_folder(tmp_path, ["a"], overwrite=True),
    ):
        pass
