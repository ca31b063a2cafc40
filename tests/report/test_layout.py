"""No table overflows a printed page, or a window of 1280 x 720."""

import io

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from PIL import Image

import hsijax
from hsijax.graphics import figures, fonts, legends
from tests.cli.plain import RECIPE
from tests.grids import UTM
from tests.support import make_fields, make_mixed, run, write_geotiff

A4 = 680  # pixels between the margins, rounded down
IDS = range(1001, 1041)
NAMES = {k: f"Mixed_broadleaved_woodland_on_wet_ground_{k}" for k in IDS}
OVERFLOWING = """() => [...document.querySelectorAll("table, svg, pre, img")]
    .filter((own) => own.getBoundingClientRect().right > document.body.getBoundingClientRect().right
        || own.closest(".scroll")?.scrollWidth > own.closest(".scroll")?.clientWidth)
    .map((own) => own.id || own.innerText.slice(0, 80))"""


def of_cubes(folder):
    cube, truth, train = make_fields(rows=400, cols=30, ids=IDS, noise=1.5, each=40)
    names = [f"2026-07-14_flight-line_{k}_orthorectified_surface_reflectance.tif" for k in range(3)]
    cubes = [write_geotiff(folder / n, cube + k / 9, **UTM) for k, n in enumerate(names)]
    train, truth = (hsijax.read_labels(own, classes=NAMES) for own in (train, truth))

    def fit():
        return hsijax.fit(cubes, [train, train, None], RECIPE)

    hsijax.write_maps(fit, cubes, folder / "out", test_labels=[truth] * 3, unknown=True)
    first = min(folder.glob("out/*/map.tif"))
    path = write_geotiff(folder / "truth.tif", truth.to_array(), **UTM)
    run("evaluate", first, "--truth", path, "-o", folder / "e")
    run("sample", first, "-o", check := folder / "check.csv")
    header, *rows = (line.split(",") for line in check.read_text().splitlines())
    for row in rows:
        row[header.index("class")] = str(truth.to_array()[int(row[1]), int(row[2])])
    check.write_text("\n".join(map(",".join, [header, *rows])))
    run("evaluate", first, "--truth", check, "-o", folder / "s")
    hsijax.write_maps(fit(), cubes[0], folder / "one", test_labels=truth, min_patch=3)


def of_mixed_pixels(folder):
    cube, truth, train = make_mixed()
    model = hsijax.fit(cube, train, {"classifier": "independent"})
    hsijax.write_maps(model, cube, folder / "out", test_labels=hsijax.MultiLabels.from_bands(truth))


def of_a_sweep(folder):
    fields = make_fields()
    data = [
        hsijax.Scene.from_array(fields.cube + k, name=f"a_long_name_of_a_scene_{k}") for k in (0, 1)
    ]
    truth = hsijax.read_labels(
        fields.truth, classes=dict(zip((1, 10, 11, 300), NAMES.values(), strict=False))
    )
    grid = {"classifier.ridge": [0.01, 0.1, 1], "classifier.gamma": [0.5, 1]}
    pairs = [(scene, truth) for scene in data]
    hsijax.sweep(
        pairs, recipes=[RECIPE], grid=grid, per_class=[3, 4, 5, 6], trials=2, output=folder
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hsijax.HsijaxWarning")
@pytest.mark.parametrize("write", [of_cubes, of_mixed_pixels, of_a_sweep])
def test_every_column_shows_in_print_and_in_a_small_window(write, tmp_path, open_page):
    write(tmp_path)
    pages = sorted(tmp_path.rglob("*.html"))
    assert pages
    for path in pages:
        page = open_page(path)
        for media, width in ("screen", 1280), ("print", A4):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 720})
            assert page.evaluate(OVERFLOWING) == [], (path, media)


def font_with(letter, path):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0)), pen.lineTo((0, 800)), pen.lineTo((800, 800)), pen.closePath()
    builder.setupGlyphOrder([".notdef", "own"])
    builder.setupCharacterMap({ord(letter): "own"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "own": pen.glyph()})
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "own"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangle", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_the_legend_uses_a_font_that_has_the_letters_or_else_the_ids(tmp_path, monkeypatch):
    def drawn(name):
        return legends.map_with_legend(np.zeros((2, 2, 4), "u1"), [name], [(0, 0, 0)])

    fonts._fonts.cache_clear()
    installed = [font_with("森", tmp_path / "own.ttf")]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
    with pytest.warns(hsijax.HsijaxWarning, match="No font on this machine can draw 林"):
        assert legends.drawable({1: "森", 2: "林", 3: "é"}) == ["森", "class 2", "é"]
    assert drawn("森") != drawn("林")  # both would be the same box without the font
    fonts._fonts.cache_clear()


def test_the_picture_shows_the_map_in_its_colours_beside_a_swatch_for_each_class():
    colours = [(k, 0, 200) for k in range(30)]
    image = figures.class_image(np.array([[0, 1, -1]]), colours)
    png = legends.map_with_legend(image, [f"class {k}" for k in range(30)], colours)
    picture = np.asarray(Image.open(io.BytesIO(png)))
    assert picture[100, [100, 350, 600]].tolist() == [[0, 0, 200], [1, 0, 200], [255] * 3]
    assert {*colours} <= {*map(tuple, picture[:, 740:].reshape(-1, 3).tolist())}
