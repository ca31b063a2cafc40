"""What the page says about its map: whether it aligned a scene, and how accurate the map is."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hsijax
from experiments.benchmarks.browser import served
from tests.cli.plain import PLAIN
from tests.grids import UTM
from tests.labelling.client import Tab, area
from tests.support import make_fields, read_band, write_geotiff

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
QUICK = {"classifier": "kernel_ridge"}


@pytest.fixture
def two_lights(tmp_path):
    """A scene with its labels, and the same scene in other light."""
    clean = make_fields(noise=0.15)
    np.save(first := tmp_path / "first.npy", clean.cube)
    np.save(second := tmp_path / "second.npy", clean.cube * np.linspace(1, 1.4, 12) + 1)
    return [first, second], clean


@pytest.mark.parametrize("align", ["auto", "none"])
def test_maps_questions_and_results_are_aligned_as_asked(two_lights, tmp_path, align):
    (cubes, clean), out = two_lights, tmp_path / "out"
    with hsijax.label(cubes, out, [clean.train, None], QUICK, align=align) as page:
        shown = (tab := Tab(page.address)).mapped(**area(scene=1))
        own, other = (scene["alignment"] for scene in tab.get("state")["scenes"])
        assert own is None and other["far"]
        assert ("was aligned" in other["text"]) == (align == "auto")
        assert (np.mean(shown == clean.truth) > 0.99) == (align == "auto")
        place = tab.post("next", **area(scene=1))
        wanted = hsijax.suggest(page.model, np.load(cubes[1]), 1, align=align)
        assert [[place["row"], place["col"]]] == wanted.tolist()
        tab.post("finish")
    assert_array_equal(read_band(out / "second/map.tif"), shown)
    assert json.loads((out / "second/scene.json").read_text())["alignment"] == other
    assert ", far" in (out / "report.html").read_text()


def test_an_unknown_way_to_align_is_refused_at_the_start(fields, tmp_path):
    with pytest.raises(hsijax.InputError, match="Did you mean 'none'"):
        hsijax.label(fields.cube, tmp_path, align="non")


@pytest.mark.slow
def test_the_command_takes_align_and_finish_repeats_it(two_lights, tmp_path):
    cubes, clean = two_lights
    np.save(labels := tmp_path / "labels.npy", clean.train)
    words = "--labels", labels, "--labels", "none", "--align", "none", "-o", tmp_path / "out"
    with served("label", *cubes, *words, *PLAIN) as (address, _):
        assert "--align=none" in Tab(address).post("finish")["command"]
    found = json.loads((tmp_path / "out/second/scene.json").read_text())["alignment"]
    assert (found["asked"], found["method"]) == ("none", "none")


def test_an_answer_counts_as_suggested_until_it_is_undone_and_is_remembered(fields, tmp_path):
    cube, out = write_geotiff(tmp_path / "cube.tif", fields.cube, **UTM), tmp_path / "out"
    with hsijax.label(cube, out, fields.train, QUICK) as page:
        place = (tab := Tab(page.address)).post("next", **area())
        tab.paint(1, ((place["row"] + 5) % 40, place["col"]))
        assert not page.labels.suggested
        tab.paint(1, (place["row"], place["col"]))
        assert page.labels.suggested
        tab.edit("undo")
        assert not (page.labels.suggested or hsijax.read_labels(out / "labels.tif").suggested)
        tab.edit("redo")
    assert hsijax.read_labels(out / "labels.tif", fields.cube).suggested
    with hsijax.label(cube, out, recipe=QUICK) as page:
        estimate = (tab := Tab(page.address)).until(lambda state: state["estimated"])["estimate"]
        assert estimate["suggested"] and "suggested" in estimate["words"]
        assert estimate["words"] in tab.post("finish")["verdict"]


def test_the_page_says_what_to_label_until_there_is_an_estimate(fields, tmp_path):
    with hsijax.label(fields.cube, tmp_path, recipe=QUICK) as page:
        tab = Tab(page.address)
        first, second = tab.add("meadow"), tab.add("bog")
        for class_id, row in ((first, 2), (second, 12)):
            tab.paint(class_id, (row, 2))
        tab.mapped(**area())
        assert tab.get("state")["estimate"] == {"words": page.model.withheld, "stale": False}
        for class_id, top in ((first, 0), (second, 10)):
            for row, col in ((2, 7), (2, 12), (7, 2), (7, 7), (7, 12)):
                tab.paint(class_id, (top + row, col))
        tab.mapped(**area())
        low, high = tab.get("state")["estimate"]["intervals"]["aa"]
        assert low <= page.model.estimate["aa"] <= high
