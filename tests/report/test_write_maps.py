"""``write_maps`` from Python, with cubes and labels in memory as well as in files."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from hsijax.report import UnmappedError
from tests.cli.plain import CLEAN, RECIPE
from tests.support import read_band, run, write_geotiff

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")


@pytest.fixture(scope="module")
def model():
    return hsijax.fit(CLEAN.cube, CLEAN.train, RECIPE, estimate=False)


def test_an_array_gets_the_map_of_predict_and_is_scored_without_its_training_pixels(
    model, tmp_path
):
    report = hsijax.write_maps(model, CLEAN.cube, tmp_path, test_labels=CLEAN.truth)
    classes = hsijax.predict(hsijax.load(tmp_path), CLEAN.cube).classes
    assert_array_equal(read_band(tmp_path / "map.tif"), classes)
    assert report["test"] == json.loads((tmp_path / "report.json").read_text())["test"]
    assert report["test"]["pixels"] == np.count_nonzero(CLEAN.test)
    assert report["test"]["oa"] == pytest.approx(np.mean((classes == CLEAN.truth)[CLEAN.test > 0]))
    with pytest.raises(hsijax.InputError, match="`overwrite=True`"):
        hsijax.write_maps(lambda: pytest.fail("the fit began"), CLEAN.cube, tmp_path)


def test_cubes_in_memory_never_count_as_finished(model, tmp_path):
    cubes, tests = [CLEAN.cube, CLEAN.cube[::-1]], [None, CLEAN.truth[::-1]]
    excluded = [None, np.where(np.arange(30) < 10, tests[1], 0)]
    report = hsijax.write_maps(model, cubes, tmp_path, test_labels=tests, exclude=[excluded])
    assert [row["test"] and row["test"]["pixels"] for row in report["scenes"]] == [None, 40 * 20]
    with pytest.raises(hsijax.InputError, match="cube 1, cube 2"):
        hsijax.write_maps(model, cubes[::-1], tmp_path)


def test_a_cube_that_fails_is_named_and_the_command_goes_on_from_the_others(model, tmp_path):
    cube, out = CLEAN.cube.copy(), tmp_path / "out"
    cube[0] = -5
    cubes = [write_geotiff(tmp_path / "a.tif", cube), tmp_path / "late.tif"]
    with pytest.raises(UnmappedError, match="1 of the 2") as caught:
        hsijax.write_maps(model, cubes, out, reader=hsijax.Reader(nodata=-5.0))
    mapped, failed = caught.value.report["scenes"]
    assert mapped["mapped"] == 39 * 30 and "late.tif" in failed["error"]
    write_geotiff(cubes[1], cube)
    assert (
        "1 of the 2 cubes are finished"
        in run("predict", out, *cubes, "--nodata", -5, "-o", out).stderr
    )


def test_excluded_labels_add_to_the_training_pixels_and_one_may_stand_alone(model, tmp_path):
    np.save(held := tmp_path / "held.npy", np.where(np.arange(30) < 10, CLEAN.test, 0))
    report = hsijax.write_maps(
        model, CLEAN.cube, tmp_path / "out", test_labels=CLEAN.truth, exclude=str(held)
    )
    assert report["test"]["pixels"] == np.count_nonzero(CLEAN.test[:, 10:])


def test_a_cube_is_not_finished_once_other_labels_are_excluded(model, tmp_path):
    cubes = [write_geotiff(tmp_path / "a.tif", CLEAN.cube)]
    np.save(truth := tmp_path / "truth.npy", CLEAN.truth)
    np.save(held := tmp_path / "held.npy", CLEAN.train)
    hsijax.write_maps(model, cubes, tmp_path / "out", test_labels=truth)
    with pytest.raises(hsijax.InputError, match="other options"):
        hsijax.write_maps(model, cubes, tmp_path / "out", test_labels=truth, exclude=[held])


def test_a_reader_serves_one_run_after_another_and_refuses_a_stray_option(model, tmp_path):
    reader, holed = hsijax.Reader(), CLEAN.cube.copy()
    holed[:5] = np.nan
    for name in ("first", "second"):
        np.save(cube := tmp_path / f"{name}.npy", holed)
        notes = hsijax.write_maps(model, cube, tmp_path / name, reader=reader)["notes"]
    assert notes and not any("first.npy" in note for note in notes)
    with pytest.raises(hsijax.InputError, match="Did you mean 'labels_height'"):
        hsijax.Reader(height=3)


def test_a_map_that_serves_as_test_labels_is_not_replaced(model, tmp_path):
    hsijax.write_maps(model, CLEAN.cube, tmp_path)
    with pytest.raises(hsijax.InputError, match="this run reads"):
        hsijax.write_maps(
            model, CLEAN.cube, tmp_path, test_labels=tmp_path / "map.tif", overwrite=True
        )
