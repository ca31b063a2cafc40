import itertools
import json

import numpy as np
import pytest
import rasterio

from hsijax.graphics.colours import lab, palette
from tests.cli.plain import RECIPE
from tests.grids import UTM
from tests.support import make_fields, run, write_envi, write_geotiff

NAMES = [
    "<script>document.title='x'</script>",
    '<img src=x onerror="alert(1)">',
    r"$\frac$ & _b",
    "森\x1b[31m",
]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, fields = tmp_path_factory.mktemp("page"), make_fields(ids=(1, 2, 3, 4))
    cube = write_geotiff(folder / "<b>cube.tif", fields.cube, **UTM)
    train = write_envi(
        folder / "train", fields.train, extra=f"class names = {{none, {', '.join(NAMES)}}}"
    )
    np.save(folder / "test.npy", fields.truth)
    run(
        "classify",
        cube,
        "--labels",
        train,
        "--test-labels",
        folder / "test.npy",
        "--recipe",
        RECIPE,
        "-o",
        folder / "out",
    )
    return folder / "out"


def test_class_and_file_names_stay_text_in_the_browser(results, open_page):
    page = open_page(results / "report.html")
    assert page.locator("#legend li").all_text_contents() == NAMES
    assert page.locator("#spectra path title").all_text_contents() == NAMES
    assert page.title().endswith("<b>cube.tif")
    assert page.locator("script, h1 b").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [30] * 4


def test_the_page_shows_the_scores_controls_warnings_and_command(results, open_page):
    page, report = (
        open_page(results / "report.html"),
        json.loads((results / "report.json").read_text()),
    )
    for section in ("test", "estimate"):
        rows = page.locator(f"#{section} tr").all_inner_texts()[1:]
        expected = [report[section], *filter(None, [report[section].get("held_out")])]
        expected += report[section]["controls"].values()
        assert all(f"{100 * s['oa']:.1f}" in row for s, row in zip(expected, rows, strict=True))
    assert "40 pixels" in page.locator("#warnings").inner_text()
    assert page.locator("#command").inner_text().startswith("hsijax classify")
    assert page.locator("#confusion tr").count() == 5
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_names_reach_the_rasters_and_cannot_steer_a_terminal(results):
    with rasterio.open(results / "probabilities.tif") as file:
        assert list(file.descriptions[:3]) == NAMES[:3]
    printed = run("info", results.parent / "train.hdr").stdout
    assert r"森\x1b[31m" in printed


def test_sixteen_colours_stay_apart():
    pairs = itertools.combinations(lab(np.array(palette(16))), 2)
    assert min(np.linalg.norm(a - b) for a, b in pairs) > 25
