"""A gesture does one thing, to the class and the scene that the user sees."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import hsijax
from experiments.benchmarks.browser import mapped, on_screen
from hsijax.graphics.colours import colour_of, lab
from tests.cli.plain import CLEAN, RECIPE
from tests.labelling.client import Tab
from tests.labelling.using import Tunnel, add, chosen, colour_at, dot, says

pytestmark = pytest.mark.slow


@pytest.fixture
def server(tmp_path):
    cube = np.dstack([CLEAN.cube, np.full((40, 30, 3), np.nan)])
    with hsijax.label(cube, tmp_path, CLEAN.train, RECIPE) as own:
        yield own


@pytest.fixture
def page(visit, server):
    says(own := visit(server.address, 1280, 720), "Saved", "Up to date")
    return own


def names(page):
    says(page, "Saved")
    return [own.input_value() for own in page.locator("#classes .name").all()]


def test_a_click_that_ends_another_gesture_labels_nothing(page, server, tmp_path):
    for _ in range(6):  # so that the scene lies under the question
        page.keyboard.press("+")
    page.locator("#next").focus()
    page.keyboard.press("Enter")
    expect(page.locator("#skip")).to_be_visible()
    asked = page.inner_text("#place")
    page.dblclick("#skip", delay=60)
    expect(page.locator("#place")).not_to_have_text(asked)
    page.dblclick("#dismiss", delay=60)
    page.keyboard.press("r")
    page.keyboard.type("bog")
    page.click("#view")
    assert names(page)[0] == "bog" and len(server.labels) == 40
    for left in (1, 0):
        skips = (tmp_path / "labelling.json").read_text().split('"skipped"')[1].count("[") - 1
        assert skips == left
        page.keyboard.type("zz")
        says(page, "Saved")


def test_enter_names_a_place_that_was_asked_for_by_keyboard(page, server):
    page.locator("#next").focus()
    page.keyboard.press("Enter")
    expect(page.locator("#question")).to_be_visible()
    for _ in range(5):
        page.keyboard.down("Enter")  # the later ones repeat
        page.wait_for_timeout(300)
    says(page, "Saved")
    assert server.labels.counts[1] == 11


def test_at_most_one_class_goes_and_the_chosen_one_stays_chosen(page, server):
    page.keyboard.press("4")
    page.locator("#classes li").first.hover()
    page.locator(".delete").first.dblclick(delay=60)
    assert names(page) == ["class 10", "class 11", "class 300"]
    expect(page.locator("#notice")).to_contain_text("Undo (Z)")
    chosen(page).to_have_value("class 300")

    page.keyboard.press("g")
    for corner in (12, 2), (12, 9):
        page.mouse.click(*on_screen(page, corner))
    for _ in range(4):
        page.keyboard.down("Delete")
    page.keyboard.up("Delete")
    page.keyboard.press("Escape")
    assert len(names(page)) == 3
    for _ in range(3):
        page.keyboard.press("Delete")
    dot(page, 20, 15)
    expect(page.locator("#fault")).to_have_text("First choose a class.")
    assert names(page) == ["class 10", "class 11"] and server.labels.counts == {10: 10, 11: 10}
    page.keyboard.press("z")
    chosen(page).to_have_value("class 300")


def test_each_tab_has_the_map_and_the_spectrum_of_its_own_scene(visit, tmp_path):
    cubes = [CLEAN.cube, CLEAN.cube[::-1]]
    with (
        hsijax.label(cubes, tmp_path, [CLEAN.train, None], RECIPE) as server,
        Tunnel(server.address) as tunnel,
    ):
        mapped(first := visit(server.address), 0)
        mapped(second := visit(tunnel.address), 0)
        second.mouse.move(*(middle := on_screen(second, (20.5, 15.5))))
        expect(second.locator("#where")).to_have_text("row 20, column 15")
        tunnel.flowing.clear()
        second.keyboard.press("PageDown")
        second.mouse.click(*middle)
        assert second.inner_text("#where") == "" and second.inner_text("#busy") != "Up to date"
        tunnel.flowing.set()
        says(second, "Saved", "Up to date")
        assert [*map(len, server.labels)] == [40, 0]

        first.locator("#opacity").fill("100")
        before = colour_at(first, 7, 7)
        second.keyboard.press("Delete")
        mapped(first, 1)
        says(first, "Saved", "Up to date")
        left = [colour_of(own["colour"]) for own in Tab(server.address).get("state")["classes"]]
        assert before not in left and colour_at(first, 7, 7) in left


def test_a_long_name_is_read_whole_and_a_new_class_comes_into_view(page, server):
    for k in range(25):
        Tab(server.address).add(f"spare {k}")
    page.keyboard.press("r")
    page.keyboard.type("a long name " * 16 + "\n")
    page.mouse.move(*on_screen(page, (5.5, 5.5)))
    expect(reading := page.locator("#reading")).to_contain_text("% sure, novelty")
    expect(reading).to_contain_text("a long name " * 15)
    expect(reading).to_be_in_viewport(ratio=1)
    assert reading.evaluate("own => own.scrollHeight <= own.clientHeight")
    add(page, "last")
    says(page, "Saved")
    expect(page.locator("#classes li").last).to_be_in_viewport(ratio=0.9)


def test_keys_work_on_a_cyrillic_layout(page):
    page.dispatch_event("body", "keydown", {"key": "\u0443", "code": "KeyE", "bubbles": True})
    expect(page.locator("#tools [aria-pressed=true]")).to_have_text("Eraser")


def test_overlays_match_their_legends_and_empty_bands_give_a_picture(page, server):
    page.keyboard.press("l")
    tab = Tab(server.address)
    legend = {own["id"]: colour_of(own["colour"]) for own in tab.get("state")["classes"]}
    for row, col in (5, 7), (15, 7), (25, 7), (35, 7), (5, 22):
        seen, own = lab(np.array(colour_at(page, row, col))), lab(np.array([*legend.values()]))
        nearest = np.linalg.norm(own - seen, axis=1).argmin()
        assert [*legend][nearest] == CLEAN.truth[row, col]
    page.keyboard.press("m")
    says(page, "Saved", "Up to date")
    place = {"scene": 0, "row": 5, "col": 7, "rows": 1, "cols": 1}
    shade = tab.get("picture", layer="confidence", step=1, **place)[0, 0, :3]
    assert_allclose(colour_at(page, 5, 7), shade, atol=1)

    page.keyboard.press("o")
    page.select_option("#look", "bands")
    for field, band in zip(page.locator("#bands input").all(), (13, 14, 15), strict=True):
        field.fill(str(band))
        field.blur()
    expect(page.locator("#hint")).to_contain_text("Those bands are empty")
    assert len({colour_at(page, row, 7) for row in (15, 25, 35)}) == 3


def test_a_view_that_moves_draws_no_line_and_a_drag_from_a_field_paints(page, server):
    page.keyboard.press("a")
    page.mouse.move(*on_screen(page, (20.5, 10.5)))
    page.mouse.down()
    page.mouse.move(*on_screen(page, (20.5, 12.5)), steps=3)
    page.keyboard.press("n")
    page.wait_for_timeout(1500)
    expect(page.locator("#question")).to_be_hidden()
    page.keyboard.press("ArrowDown")
    page.mouse.move(600, 300)
    page.mouse.up()
    says(page, "Saved")
    new = server.labels.without(hsijax.Labels.from_array(CLEAN.train))
    assert len(new) > 8 and (abs(new.rows - 20) <= 1).all()
