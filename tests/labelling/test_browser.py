"""The page in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

import hsijax
from experiments.benchmarks.browser import drag, mapped, on_screen, served
from tests.cli.plain import RECIPE
from tests.labelling.using import add, colour_at
from tests.support import read_band

ODD = "<img src=x onerror=alert(1)>"
BLUE, ORANGE = (31, 110, 190), (240, 140, 30)


def test_draw_see_undo_reload_and_finish(visit, fields, tmp_path):
    with hsijax.label(fields.cube, tmp_path) as server:
        page = visit(server.address)
        expect(page.locator("#hint")).to_contain_text("Add a class")
        mapped(page, 0)
        add(page, ODD)
        expect(page.locator("#hint")).to_contain_text(f"Paint some pixels of “{ODD}”")
        drag(page, (3.5, 2.5), (3.5, 11.5))
        expect(page.locator("#hint")).to_contain_text("Add a second class")
        add(page, "meadow")
        page.keyboard.press("g")
        for corner in (12, 2), (12, 9), (16, 9), (16, 2):
            page.mouse.click(*on_screen(page, corner))
        page.keyboard.press("Enter")
        mapped(page, 2)
        assert server.labels.counts == {1: 36, 2: 28}
        page.locator("#opacity").fill("100")
        assert (colour_at(page, 7, 7), colour_at(page, 18, 7)) == (BLUE, ORANGE)

        page.keyboard.press("b")
        page.keyboard.press("1")
        page.locator("#width").fill("7")
        drag(page, (15, 2), (15, 12))
        page.mouse.move(0, 0)
        mapped(page, 3)
        assert colour_at(page, 19, 7) != ORANGE
        page.reload()
        mapped(page, 3)
        page.locator("#opacity").fill("100")
        page.keyboard.press("Control+z")
        mapped(page, 4)
        assert colour_at(page, 18, 7) == ORANGE and server.labels.counts == {1: 36, 2: 28}
        expect(page.locator("#reason")).to_have_text(server.model.withheld)  # one place a class
        expect(page.locator("#saved")).to_have_text("Saved")

        page.click("#finish")
        expect(page.locator("#finished")).to_be_visible()
        assert read_band(tmp_path / "map.tif")[[7, 18], 7].tolist() == [1, 2]
        assert page.locator("img").count() == 0


@pytest.mark.slow
def test_keys_a_second_tab_and_a_narrow_window(visit, fields, tmp_path):
    with hsijax.label(fields.cube, tmp_path, fields.train, RECIPE) as server:
        other, page = visit(server.address), visit(server.address)
        mapped(page, 0)
        expect(page.locator("#accuracy")).to_contain_text("%")
        page.keyboard.press("2")
        page.keyboard.press("r")
        page.keyboard.type("bog\n")
        expect(other.locator(".name").nth(1)).to_have_value("bog")
        page.locator("[type=color]").nth(1).fill("#010203")
        expect(other.locator("[type=color]").nth(1)).to_have_value("#010203")
        for keys, revision in (("p", 1), ("e", 2)):
            page.keyboard.press(keys)
            page.mouse.click(*on_screen(page, (20.5, 15.5)))
            mapped(page, revision)
            assert server.labels.to_array()[20, 15] == (10 if keys == "p" else 0)
        page.keyboard.press("Delete")
        expect(other.locator("#classes li")).to_have_count(3)
        other.keyboard.press("z")
        page.keyboard.press("z")
        expect(other.locator("#classes li")).to_have_count(4)

        before, places = server.labels, []
        for key in "n", "s", "Enter":
            page.keyboard.press(key)
            expect(page.locator("#question")).to_be_visible()
            words = page.inner_text("#place").strip("?").replace(",", "").split()
            places.append([int(word) for word in words if word.isdigit()])
        new = server.labels.without(before)
        assert [[*new.rows, *new.cols, *new.ids]] == [[*places[1], 10]] and places[0] != places[1]

        page.keyboard.press("Escape")
        pictures = []
        for key in "fmmovv":
            page.keyboard.press(key)
            page.wait_for_timeout(300)
            pictures.append(page.locator("#view").screenshot())
        assert len({*pictures[:4]}) == 4
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    expect(page.locator("#saved")).to_have_text("No server")


@pytest.mark.slow
def test_the_demo_opens_on_indian_pines_with_a_map(visit, tmp_path):
    with served("demo", "--label", "-o", tmp_path) as (address, process):
        mapped(page := visit(address), 0)
        expect(page.locator("#classes li")).to_have_count(16)
        expect(page.locator("#look")).to_have_value("true")
        process.terminate()
        assert process.wait() == 0
    assert np.count_nonzero(read_band(tmp_path / "labels.tif")) == 32
