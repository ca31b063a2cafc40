"""The page says "Saved" and "Up to date" only when it is so, and drops no edit untold."""

import threading
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

import hsijax
from experiments.benchmarks.browser import mapped, served
from tests.cli.plain import RECIPE
from tests.labelling.client import Tab
from tests.labelling.using import Tunnel, add, chosen, dot, says
from tests.support import read_band

pytestmark = pytest.mark.slow


@pytest.fixture
def server(fields, tmp_path):
    with hsijax.label(fields.cube, tmp_path / "out", fields.train, RECIPE) as own:
        yield own


def on_disk(tmp_path):
    return read_band(tmp_path / "out/labels.tif")


def test_a_stalled_link_is_told_within_seconds_and_loses_nothing(visit, server, tmp_path):
    with Tunnel(server.address) as tunnel:
        says(page := visit(tunnel.address), "Saved", "Up to date")
        tunnel.flowing.clear()
        dot(page, 20, 15)
        assert page.inner_text("#busy") != "Up to date"
        says(page, "Not saved", "", seconds=8)
        page.keyboard.press("z")
        dot(page, 21, 15)
        page.wait_for_timeout(12_000)  # by now the first edit has been sent twice
        assert page.inner_text("#saved") == "Not saved" and not on_disk(tmp_path)[20, 15]
        tunnel.flowing.set()
        says(page, "Saved", "Up to date")
        assert on_disk(tmp_path)[20:22, 15].tolist() == [0, 1]
        tunnel.flowing.clear()
        says(page, "No server", "", seconds=10)


def test_an_edit_that_cannot_be_written_is_not_saved_until_it_is(visit, server, tmp_path):
    says(page := visit(server.address), "Saved", "Up to date")
    (tmp_path / "out").rename(tmp_path / "aside")
    (tmp_path / "out").touch()
    dot(page, 20, 15)
    expect(page.locator("#hint")).to_contain_text("failed")
    page.wait_for_timeout(2500)
    assert (page.inner_text("#saved"), page.inner_text("#busy")) == ("Not saved", "")
    (tmp_path / "out").unlink()
    (tmp_path / "aside").rename(tmp_path / "out")
    says(page, "Saved", "Up to date")
    assert on_disk(tmp_path)[20, 15] == 1


def test_a_refused_edit_is_told_until_that_is_dismissed(visit, server):
    mapped(page := visit(server.address), 0)
    page.keyboard.press("r")
    page.keyboard.type("class 10\n")
    says(page, "Not saved")
    dot(page, 20, 15)
    mapped(page, 1)
    expect(page.locator("#dropped")).to_contain_text("There is a class 'class 10' already")
    chosen(page).to_have_value("class 1")
    page.keyboard.press("Escape")
    says(page, "Saved")


def test_edits_outlive_a_server_that_is_killed_and_started_on_the_same_port(
    visit, fields, tmp_path
):
    for name in ("cube", "train"):
        np.save(tmp_path / name, getattr(fields, name))
    words = "label", tmp_path / "cube.npy", "--labels", tmp_path / "train.npy", "--recipe", RECIPE
    with served(*words, "-o", tmp_path / "out") as (address, process):
        mapped(old := visit(address), 0)
        process.kill()
    dot(old, 20, 15)
    add(old, "bog")
    dot(old, 21, 15)
    says(old, "Not saved", seconds=10)
    expect(old.locator("#hint")).to_contain_text(f"--port {(port := urlsplit(address).port)}")
    with served(*words, "-o", tmp_path / "out", "--port", port) as (address, _):
        expect(old.locator("#hint")).to_contain_text("takes over the 3 edits")
        says(new := visit(address), "Saved", "Up to date")
        assert on_disk(tmp_path)[20:22, 15].tolist() == [1, 301]
        says(old, "No server")
        new.keyboard.press("z")
        says(new, "Saved", "Up to date")
        assert on_disk(tmp_path)[20:22, 15].tolist() == [1, 0]


def test_over_a_slow_link_a_stroke_goes_to_the_class_that_was_just_added(visit, server, tmp_path):
    with Tunnel(server.address) as tunnel:
        mapped(page := visit(tunnel.address), 0)
        tunnel.delay = 0.5
        page.keyboard.press("a")
        page.keyboard.type("bog\n")
        dot(page, 20, 15)
        assert page.inner_text("#saved") == "Saving"
        says(page, "Saved", "Up to date")
        chosen(page).to_have_value("bog")
    assert server.labels.names[on_disk(tmp_path)[20, 15]] == "bog"


def test_results_stay_linked_and_are_marked_once_the_labels_are_newer(
    visit, server, fields, tmp_path, monkeypatch
):
    from hsijax.labelling import refit

    painted, write = threading.Event(), refit.write_maps
    monkeypatch.setattr(refit, "write_maps", lambda *a, **k: painted.wait(60) and write(*a, **k))
    mapped(page := visit(server.address), 0)
    page.click("#finish")
    expect(page.locator("#busy")).to_have_text("Writing the results")
    dot(page, 20, 15)
    says(page, "Saved")
    painted.set()
    expect(page.locator("#older")).to_be_visible()
    expect(page.locator("#again")).to_be_hidden()
    page.reload()
    expect(page.locator("#results")).to_have_text("Report (older than the labels)")
    server.close()
    with hsijax.label(fields.cube, tmp_path / "out", recipe=RECIPE) as again:
        assert Tab(again.address).get("state")["results"]["older"]
        (page := visit(again.address)).click("#finish")
        expect(page.locator("#finished")).to_be_visible()
        expect(page.locator("#results")).to_have_text("Report")


def test_a_class_can_be_renamed_while_it_is_being_saved(visit, server, tmp_path):
    with Tunnel(server.address) as tunnel:
        mapped(page := visit(tunnel.address), 0)
        tunnel.flowing.clear()
        add(page, "Mais")
        page.keyboard.type("rMa")
        tunnel.flowing.set()
        says(page, "Saved")
        page.keyboard.type("ize\n")
        dot(page, 20, 15)
        says(page, "Saved", "Up to date")
    assert server.labels.names[on_disk(tmp_path)[20, 15]] == "Maize"


def test_a_new_tab_takes_over_unsaved_edits_only_once_their_tab_is_gone(visit, server, tmp_path):
    mapped(first := visit(server.address), 0)
    dot(first, 20, 15)
    mapped(first, 1)
    first.route("**/edit", lambda route: route.abort())
    first.keyboard.press("z")
    says(first, "Not saved")
    says(second := visit(server.address), "Saved", "Up to date")
    assert on_disk(tmp_path)[20, 15] == 1 and first.inner_text("#saved") == "Not saved"
    first.close()
    mapped(second, 2)
    assert on_disk(tmp_path)[20, 15] == 0
