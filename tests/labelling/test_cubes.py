"""Every cube is checked at the start, and one bad cube costs no other its map."""

import numpy as np
import pytest

import hsijax
from hsijax import InputError
from tests.cli.plain import CLEAN, RECIPE
from tests.labelling.client import Tab, area
from tests.support import write_envi

BAD = {"empty": np.nan * CLEAN.cube, "zeros": 0 * CLEAN.cube, "narrow": CLEAN.cube[..., :7]}


def begin(folder, cubes, **headers):
    paths = [write_envi(folder / k, cube, extra=headers.get(k, "")) for k, cube in cubes.items()]
    labels = [CLEAN.train, *[None] * len(paths[1:])]
    return hsijax.label(paths, folder / "out", labels, RECIPE, estimate=False)


@pytest.mark.parametrize("name", BAD)
def test_a_cube_without_data_or_of_other_bands_is_refused_by_name(tmp_path, name):
    with pytest.raises(InputError, match=rf"1 of 3 cubes.*\n.*{name}\.hdr"):
        begin(tmp_path, {"a": CLEAN.cube, name: BAD[name], "c": CLEAN.cube[::-1]})
    assert not (tmp_path / "out").exists()


def test_a_cube_in_other_units_loses_only_its_own_map(tmp_path):
    noise = np.random.default_rng(0).lognormal(9, 1, CLEAN.cube.shape).astype(np.float32)
    cubes = {"a": CLEAN.cube, "odd": noise, "marked": CLEAN.cube[::-1]}
    with begin(tmp_path, cubes, marked="bbl = {0" + ", 1" * 11 + "}") as page:
        assert not (tab := Tab(page.address)).mapped(**area(scene=1)).any()
        assert "units" in tab.get("state")["scenes"][1]["problem"]
        assert np.mean(tab.mapped(**area(scene=2)) == CLEAN.truth[::-1]) > 0.9
        assert "odd.hdr" in tab.post("finish")["failed"][0]
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/map.tif")) == ["a", "marked"]


def test_a_folder_reopens_without_an_unlabelled_cube_and_with_a_new_one(tmp_path):
    with begin(tmp_path, {"a": CLEAN.cube, "b": CLEAN.cube[::-1]}) as page:
        Tab(page.address).edit("skip", scene=1, row=1, col=2)
    with begin(tmp_path, {"a": CLEAN.cube}) as page:
        Tab(page.address).add("bog")
        assert len(page.labels) == 40
    with begin(tmp_path, {"a": CLEAN.cube, "c": CLEAN.cube[:9]}) as page:
        Tab(page.address).paint(1, (0, 0), scene=1)
    with pytest.raises(InputError, match="has labels of c"):
        begin(tmp_path, {"a": CLEAN.cube, "b": CLEAN.cube[::-1]})
    stored = hsijax.manifests.stored_json(tmp_path / "out/labelling.json")
    assert stored["scenes"]["b"]["skipped"] == [[1, 2]]


@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
def test_a_border_of_zeros_on_five_bands_is_neither_mapped_nor_suggested(tmp_path):
    cube, train = (np.pad(own, [(15, 15)] * 2 + [(0, 0)] * (own.ndim - 2)) for own in CLEAN[::2])
    with hsijax.label(cube[..., :5], tmp_path / "bare", recipe=RECIPE) as page:
        for _ in range(12):
            place = (tab := Tab(page.address)).post("next", **area(70, 60))
            assert cube[place["row"], place["col"]].all()
            tab.edit("skip", **place)
    with hsijax.label(cube[..., :5], tmp_path / "taught", train, RECIPE) as page:
        assert np.array_equal(Tab(page.address).mapped(**area(70, 60)) > 0, cube.any(axis=-1))


def test_a_raster_that_was_moved_away_is_written_again_and_an_emptied_one_holds_no_cube(tmp_path):
    with begin(tmp_path, {"a": CLEAN.cube, "b": CLEAN.cube[::-1]}) as page:
        (tmp_path / "out/labels/a.tif").unlink()
        (tab := Tab(page.address)).paint(1, (0, 0), scene=1)
        tab.edit("undo")
    with begin(tmp_path, {"a": CLEAN.cube}) as page:
        assert len(page.labels) == 40
