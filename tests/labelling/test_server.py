import json
import shlex
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from types import MappingProxyType

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.control import GroundControlPoint

import hsijax
from experiments.benchmarks.browser import served
from hsijax.labelling.server import listening
from hsijax.progress import stop_if_unwanted
from tests.cli.plain import RECIPE
from tests.grids import UTM
from tests.labelling.client import Tab, area
from tests.support import make_fields, read_band, run, swath_degrees, write_geotiff, write_swath

pytestmark = pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
QUICK = {"classifier": "kernel_ridge"}
ODD = "<img src=x onerror=alert(1)> & \"NA\"; 'é' =1"


@pytest.fixture
def cube(tmp_path, fields):
    return write_geotiff(tmp_path / "cube.tif", fields.cube, **UTM)


@pytest.fixture(scope="module")
def idle(tmp_path_factory, fields):
    with hsijax.label(fields.cube, tmp_path_factory.mktemp("idle")) as page:
        yield Tab(page.address)


def test_the_map_and_its_estimate_follow_the_labels_as_fit_gives_them(cube, fields, tmp_path):
    with hsijax.label(cube, tmp_path / "out", fields.train) as page:
        tab = Tab(page.address)
        before = tab.mapped(**area())
        tab.paint(300, (2, 2), (7, 12), radius=2)
        after, model = tab.mapped(**area()), hsijax.fit(fields.cube, page.labels)
        assert (before != after).sum() > 50
        assert_array_equal(after, hsijax.predict(model, fields.cube).classes)
        estimate = tab.get("state")["estimate"]  # it came with the map
        assert not estimate["stale"] and estimate["aa"] == pytest.approx(model.estimate["aa"])
        assert_allclose(estimate["intervals"]["aa"], model.estimate["intervals"]["aa"])
        pixel = tab.get("pixel", scene=0, row=2, col=2)
        assert pixel["label"] == 300
        assert_allclose(pixel["spectrum"], fields.cube[2, 2], rtol=1e-5)
        mean = fields.cube[page.labels.to_array() == 10].mean(axis=0)
        assert_allclose(tab.get("means")["classes"]["10"], mean, rtol=1e-4)
        for class_id in (1, 10, 11):
            tab.edit("delete", class_id=class_id)
        assert not tab.mapped(**area()).any() and "two classes" in tab.post("finish", status=422)


@pytest.mark.slow
def test_a_slow_fit_never_replaces_a_later_one_and_a_costly_estimate_gives_way(fields, tmp_path):
    held, waiting = set(), {"Fitting": threading.Event(), "Estimating": threading.Event()}

    def read(window):
        """Each fit reads its scenes again, if they are several."""
        while held and (busy := tab.get("state")["busy"]) in held:
            waiting[busy].set()
            stop_if_unwanted()
        return fields.cube[window.slices]

    scenes = [hsijax.Scene("slow", 40, 30, 12, read), fields.cube + 0.01]
    with hsijax.label(scenes, tmp_path, [fields.train, None], QUICK | {"smoother": "mrf"}) as page:
        tab = Tab(page.address)
        tab.until(lambda state: state["mapped"])
        held |= {*waiting}
        tab.paint(10, (39, 0))
        assert waiting["Fitting"].wait(60)
        tab.paint(300, (0, 0), (9, 14), radius=9)
        held.remove("Fitting")
        assert (tab.mapped(**area())[:10, :15] == 300).mean() > 0.9
        assert waiting["Estimating"].wait(60)  # and this estimate would never end
        tab.edit("undo")
        assert (tab.mapped(**area())[:10, :15] == 300).mean() < 0.3
        held.clear()


def test_on_a_large_scene_the_view_comes_first_and_then_the_rest(tmp_path):
    fields, windows = make_fields(520, 510, bands=4, noise=0.2), []
    corner = np.zeros_like(fields.truth)
    corner[:40:4, :30:4] = fields.truth[:40:4, :30:4]

    def read(window):
        windows.append(window)
        return fields.cube[window.slices]

    with hsijax.label(hsijax.Scene("large", 520, 510, 4, read), tmp_path, corner, QUICK) as page:
        tab, view = Tab(page.address), area(20, 20, 450, 430)
        tab.until(lambda state: state["mapped"] and not state["busy"])
        windows.clear()
        seen = tab.mapped(**view)
        first = next(window for window in windows if min(window.shape) > 100)
        assert first.covers(hsijax.Window(450, 430, 20, 20)) and max(first.shape) < 256
        place = tab.post("next", **view)
        assert first.holds(place["row"], place["col"])
        tab.until(lambda state: state["estimated"] and not state["busy"])
        coarse, fine = (
            tab.get("picture", layer="classes", step=n, **area(520, 510)) for n in (4, 1)
        )
        assert fine[..., 3].all()  # the rest was mapped without being looked at
        assert_array_equal(coarse, fine[::4, ::4])
        whole = hsijax.predict(page.model, fields.cube).classes
        assert_array_equal(seen, whole[450:470, 430:450])
        assert_array_equal(tab.mapped(**area(520, 510)), whole)


def test_a_skip_is_kept_and_steers_the_next_place(fields, tmp_path):
    with hsijax.label(fields.cube, tmp_path, fields.train, QUICK) as page:
        first = (tab := Tab(page.address)).post("next", **area())
        tab.edit("skip", **first)
    with hsijax.label(fields.cube, tmp_path, recipe=QUICK) as page:
        second, skipped = Tab(page.address).post("next", **area()), [[first["row"], first["col"]]]
        wanted = hsijax.suggest(page.model, fields.cube, 1, skipped=skipped, explore=True).tolist()
    assert [[second["row"], second["col"]]] == wanted != skipped


def test_pictures_show_the_bands_that_are_asked_for_at_any_step(idle, fields):
    def picture(layer, step=1):
        return idle.get("picture", layer=layer, step=step, **area())

    def alike(channel, values):
        return abs(np.corrcoef(channel.ravel(), values.ravel())[0, 1]) > 0.98

    image, pixels = picture("7,0,3"), fields.cube.reshape(-1, 12)
    assert all(alike(image[..., k], fields.cube[..., band]) for k, band in enumerate((7, 0, 3)))
    assert_array_equal(picture("7,0,3", 4), image[::4, ::4])
    leading = np.linalg.svd(pixels - pixels.mean(axis=0), full_matrices=False)[0][:, 0]
    assert alike(picture("components")[..., 0], leading)


@pytest.mark.parametrize(
    ("centres", "true"), [(np.arange(400, 1000, 50), [5, 3, 1]), (np.arange(900, 1500, 50), None)]
)
def test_true_colour_is_offered_only_with_visible_bands(fields, tmp_path, centres, true):
    with hsijax.label(hsijax.Scene.from_array(fields.cube, wavelengths=centres), tmp_path) as page:
        assert Tab(page.address).get("scene", scene=0, row=0, col=0)["presets"]["true"] == true


def same_command(tab, tmp_path):
    words = shlex.split(tab.post("finish")["command"])
    run(*words[1:], "-o", tmp_path / "again")


def test_finish_gives_the_results_of_the_command_that_it_shows(cube, fields, tmp_path):
    settings = MappingProxyType({"classifier.gamma": 0.5, "smoother": {"kind": "none"}})
    with hsijax.label(
        cube, tmp_path / "out", fields.train, RECIPE, settings=settings, seed=3
    ) as page:
        (tab := Tab(page.address)).edit("describe", class_id=10, name=ODD, colour="#123456")
        tab.add("never painted")
        shown = tab.mapped(**area())
        same_command(tab, tmp_path)
        assert tab.request("report.html")[1] == (tmp_path / "out/report.html").read_bytes()
    assert_array_equal(shown, read_band(tmp_path / "out/map.tif"))
    for name in ("map.tif", "probabilities.tif", "map.tif.aux.xml", "suggestions.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "again" / name).read_bytes()
    with rasterio.open(tmp_path / "out/labels.tif") as file:
        assert (file.crs, file.transform) == tuple(UTM.values())
        assert file.tags(1)["CLASS_10"] == ODD and file.colormap(1)[10][:3] == (18, 52, 86)


@pytest.mark.slow
def test_several_scenes_share_their_classes_and_finish_as_classify_does(fields, tmp_path):
    cubes = [write_geotiff(tmp_path / f"{k}.tif", fields.cube + 0.01 * k) for k in range(3)]
    with hsijax.label(cubes, tmp_path / "out", [None, fields.train, None], RECIPE) as page:
        (tab := Tab(page.address)).paint(10, (12, 3), (16, 8), scene=2)
        assert [own["pixels"] for own in tab.get("state")["scenes"]] == [0, 40, 6]
        shown = tab.mapped(**area())
        same_command(tab, tmp_path)
    assert_array_equal(shown, read_band(tmp_path / "out/0/map.tif"))
    for name in ("0/map.tif", "1/map.tif", "2/map.tif", "areas.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (tmp_path / "again" / name).read_bytes()


POINTS = [GroundControlPoint(r, c, 10 + c / 99, 50 - r / 99) for r in (0, 40) for c in (0, 30)]
CUBES = {
    "plain": lambda path, cube: write_geotiff(path / "c.tif", cube),
    "points": lambda path, cube: write_geotiff(path / "c.tif", cube, gcps=POINTS, crs="EPSG:4326"),
    "swath": lambda path, cube: write_swath(path / "c.h5", cube, *swath_degrees(40, 30)),
}


@pytest.mark.parametrize(("kind", "class_id"), [("plain", 0), ("points", 70_000), ("swath", 0)])
def test_the_saved_labels_come_back_on_any_kind_of_scene(fields, tmp_path, kind, class_id):
    cube, ids = CUBES[kind](tmp_path, fields.cube), np.where(fields.train == 10, class_id, -1)
    with hsijax.label(cube, tmp_path / "out", hsijax.Labels.from_array(ids, unlabelled=[])) as page:
        (tab := Tab(page.address)).paint(class_id, (0, 0))
        tab.add("empty")
        classes, ids[0, 0] = tab.get("state")["classes"], class_id
    saved = hsijax.read_labels(tmp_path / "out/labels.tif", hsijax.read_scene(cube))
    assert_array_equal(saved.to_array(-1), ids)
    with hsijax.label(cube, tmp_path / "out", fields.train) as page:
        assert Tab(page.address).get("state")["classes"] == classes


def test_after_a_kill_every_edit_that_was_answered_is_there(cube, tmp_path):
    saved = []
    with served("label", cube, "-o", tmp_path / "out") as (address, process):
        (tab := Tab(address)).add(ODD)
        tab.paint(1, (0, 0))  # one edit is answered, however busy the machine is
        saved.append((0, 0))
        threading.Timer(0.5, process.kill).start()
        with pytest.raises((OSError, ValueError, HTTPException)):  # it may cut an answer short
            for place in [*np.ndindex(40, 30)] * 100:
                tab.paint(1, place)
                saved.append(place)
    with hsijax.label(cube, tmp_path / "out") as page:
        assert saved and page.labels.to_array()[*np.transpose(saved)].all()
        assert page.labels.names == {1: ODD}


def test_tabs_that_draw_at_once_lose_nothing(fields, tmp_path):
    with hsijax.label(fields.cube, tmp_path) as page, ThreadPoolExecutor(4) as pool:
        Tab(page.address).add("a")
        places = [*np.ndindex(4, 10)]
        list(pool.map(lambda place: Tab(page.address, str(place[0])).paint(1, place), places))
    assert read_band(tmp_path / "labels.tif").sum() == 40


def test_it_listens_on_the_loopback_alone_and_needs_its_token(idle):
    with listening(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
    for path in ("/", "/state", "/page.js", idle.parts.path[:-2] + "/state", "/%C3%A9/"):
        assert idle.request(path)[0] == 403
    assert idle.request(idle.parts.path[:-1])[0] == 307


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "example.com"}, 403),
        ({"Host": "127.0.0.1.example.com", "Origin": "http://127.0.0.1.example.com"}, 403),
        ({"Origin": "http://example.com"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # a tunnel
    ],
)
def test_another_host_or_origin_is_refused(idle, headers, status):
    assert idle.request("state", **headers)[0] == status
    assert idle.request("edit", '{"kind": "undo", "tab": ""}', **headers)[0] == status


@pytest.mark.parametrize(
    "path",
    ["../server.py", "%2e%2e/server.py", "..%2fpage.py", "labelling.json", "%00", "x/page.js"],
)
def test_no_other_file_is_served(idle, path):
    assert idle.request(path)[0] == 404


PAINT = {"kind": "paint", "tab": "", "scene": 0, "class_id": None, "points": [[1, 1]]}


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"\xff{", 400),
        ("[" * 10**5, 400),
        ("x" * (2**20 + 1), 413),
        ({"kind": "exec"}, 400),
        ({"points": [[float("nan"), 1]]}, 400),
        ({"points": []}, 400),
        ({"radius": 1e9}, 400),
        ({"scene": "0"}, 400),
        ({"scene": 1}, 422),
        ({"class_id": 9}, 422),
        ({"closed": True}, 422),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_message_is_refused_and_the_server_goes_on(idle, body, status):
    body = json.dumps(PAINT | body) if isinstance(body, dict) else body
    assert idle.request("edit", body)[0] == status
    assert idle.post("edit", **PAINT)["revision"] == 0


@pytest.mark.parametrize("query", ["rows=41", "layer=0,1,99", "layer=x", "step=0", "scene=-1"])
def test_a_picture_that_does_not_exist_is_refused(idle, query):
    whole = "scene=0&row=0&col=0&rows=40&cols=30&step=1&layer=0,1,2"
    assert idle.request(f"picture?{whole}")[0] == 200
    assert idle.request(f"picture?{whole}&{query}")[0] in (400, 422)


def test_a_folder_or_port_that_is_taken_is_refused_and_nothing_is_lost(cube, fields, tmp_path):
    def refusal(*words):
        return run("label", *words, "--no-browser", status=2).stderr

    own = write_geotiff(tmp_path / "labels.tif", fields.train, **UTM).read_bytes()
    assert "labels.tif. Move" in refusal(cube, "-o", tmp_path)
    assert (tmp_path / "labels.tif").read_bytes() == own
    (tmp_path / "report.json").write_text("{}")
    assert "report.json" in refusal(cube, "-o", tmp_path)
    with hsijax.label(cube, out := tmp_path / "out") as page:
        assert "Another run" in refusal(cube, "-o", out)
        assert "--port" in refusal(
            cube, "-o", tmp_path / "b", "--port", Tab(page.address).parts.port
        )
    assert "cube (40 x 30)" in refusal(write_geotiff(tmp_path / "b.tif", fields.cube), "-o", out)
    assert "one class" in refusal(cube, "-o", out, "--recipe", "ssae-ecc")
    (out / "labelling.json").write_text("{")
    assert "damaged" in refusal(cube, "-o", out)
    with pytest.MonkeyPatch.context() as without:
        without.setitem(sys.modules, "uvicorn", None)
        assert ".[label]" in refusal(cube, "-o", tmp_path / "c")
    (tmp_path / "none.csv").write_text("row,col,class")
    assert "no pixel" in refusal(cube, "-o", tmp_path / "d", "--labels", tmp_path / "none.csv")
    assert "--label" in run("demo", "--port", 1, status=2).stderr
