import hashlib
import io
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import hsijax
from hsijax.datasets import CATALOGUE, downloads
from hsijax.datasets.catalogue import File
from tests.support import run, write_geotiff


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, and a mirror setting under which no real address is ever tried."""
    monkeypatch.setenv("HSIJAX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("HSIJAX_MIRROR", "http://127.0.0.1:1")
    return tmp_path / "cache" / "datasets"


@pytest.fixture
def server(fields, monkeypatch):
    """Serves a miniature of KSC. The first part of the path says how to answer."""
    contents = {}
    for name, array in (("KSC.mat", fields.cube), ("KSC_gt.mat", fields.truth % 13)):
        savemat(stream := io.BytesIO(), {name[:-4]: array})
        contents[name] = stream.getvalue()
    files = tuple(
        File(n, hashlib.sha256(data).hexdigest(), ("replaced",)) for n, data in contents.items()
    )
    monkeypatch.setitem(
        CATALOGUE, "ksc", replace(CATALOGUE["ksc"], files=files, shape=(40, 30, 12))
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            _, how, name = self.path.split("/")
            body = {"html": b"<html>Sign in</html>", "altered": contents[name][::-1]}.get(
                how, contents[name]
            )
            self.send_response(403 if how == "forbidden" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if how == "half" else body)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield lambda *ways: monkeypatch.setenv(
            "HSIJAX_MIRROR", " ".join(f"http://127.0.0.1:{http.server_port}/{how}" for how in ways)
        )
        http.shutdown()


@pytest.mark.parametrize("how", ["html", "altered", "half", "forbidden"])
def test_a_bad_download_leaves_nothing_and_says_where_a_copy_goes(server, cache, how):
    server(how)
    assert f"by hand at {cache / 'KSC.mat'}" in run("datasets", "ksc", "--fetch", status=2).stderr
    assert not list(cache.glob("*"))


def test_the_next_mirror_is_tried_and_the_cache_is_used_after_that(server, fields):
    server("html", "half", "good")
    assert "Files: ready" in run("datasets", "ksc", "--fetch").stdout
    server("forbidden")
    scene, labels, _ = hsijax.datasets.load("KSC")
    assert_array_equal(scene.read(), fields.cube)
    assert labels.name_of(1) == "scrub"


def test_a_wrong_file_put_by_hand_is_refused_and_kept(cache):
    cache.mkdir(parents=True)
    (cache / "KSC.mat").write_text("mine")
    assert "SHA-256" in run("datasets", "ksc", "--fetch", status=2).stderr
    assert (cache / "KSC.mat").read_text() == "mine"


def test_the_real_salinas_a_passes_its_checksums_by_hand(data):
    run("datasets", "salinas-a", "--from", data / "labelled" / "salinas_a")
    labels = hsijax.datasets.load("salinas_a").labels
    assert labels.counts == {1: 391, 10: 1343, 11: 616, 12: 1525, 13: 674, 14: 799}
    assert labels.name_of(11) == "romaine lettuce at 4 weeks"


@pytest.mark.parametrize("name", ["salinas", "pavia-university", "ksc", "botswana"])
def test_the_real_label_files_have_the_listed_shape_and_classes(data, name):
    entry = CATALOGUE[name]
    path = next(
        p for p in (data / "label_maps").iterdir() if p.name.lower() == entry.files[1].name.lower()
    )
    labels = hsijax.read_labels(path)
    assert (labels.shape, labels.classes.tolist()) == (entry.shape[:2], list(entry.classes))


def test_houston_is_read_from_the_users_own_copy_with_its_split(fields, tmp_path):
    assert "may not be redistributed" in run("datasets", "houston", "--fetch", status=2).stderr
    cube, *regions = (tmp_path / file.name for file in CATALOGUE["houston-2013"].files)
    write_geotiff(cube, fields.cube)
    for path, array in zip(regions, (fields.train, fields.test), strict=True):
        lines = [f"; ROI name: r{k}\n; ROI npts: {(array == k).sum()}" for k in (1, 10)] + [
            "; ID X Y"
        ]
        path.write_text(
            "\n".join(
                lines + [f"1 {c + 1} {r + 1}" for k in (1, 10) for r, c in np.argwhere(array == k)]
            )
        )
    downloads.adopt(CATALOGUE["houston-2013"], [tmp_path])
    row = hsijax.sweep(
        "houston", recipes="random-forest", settings={"classifier.trees": 5}, trials=1
    ).rows[0]
    assert (row["labels"], row["train"], row["test"]) == ("given", 20, 580)


def test_the_list_shows_every_scene_and_indian_pines_needs_no_files():
    lines = run("datasets").stdout.splitlines()[1:]
    assert [line.split()[0] for line in lines] == list(CATALOGUE)
    assert ["ready" in line for line in lines] == [True] + [False] * 7


def test_tfds_loads_scenes_and_pixels_without_tensorflow(server, fields, tmp_path):
    pytest.importorskip("array_record")
    import sys

    import tensorflow_datasets as tfds

    import hsijax.datasets.tfds_builders

    (example,) = tfds.data_source("indian_pines", split="train", data_dir=tmp_path)
    scene, labels = hsijax.datasets.indian_pines()
    assert_array_equal(example["cube"], scene.read())
    assert_array_equal(example["labels"], labels.to_array())
    server("good")
    pixels = tfds.data_source("ksc/pixels", split="train", data_dir=tmp_path)
    at = pixels[5]["row"], pixels[5]["col"]
    assert (len(pixels), pixels[5]["label"] + 1) == (1200, fields.truth[at] % 13)
    assert_array_equal(pixels[5]["spectrum"], fields.cube[at])
    assert "tensorflow" not in sys.modules
