"""Use the labelling page as a person would: the command, Chromium, a mouse and keys."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from playwright.sync_api import BrowserContext, Page, expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PATIENCE = 600_000  # milliseconds
_OFFLINE = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]
_ON_SCREEN = """([row, col]) => {
    const {x, y, zoom} = JSON.parse(sessionStorage.view);
    const box = document.getElementById("view").getBoundingClientRect();
    return [box.x + box.width / 2 + (col - x) * zoom, box.y + box.height / 2 + (row - y) * zoom];
}"""


@contextmanager
def chromium() -> Iterator[BrowserContext]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        context = browser.new_context(viewport={"width": 1280, "height": 800})
        context.set_default_timeout(PATIENCE)
        yield context


@contextmanager
def served(*words: Any, **environment: Any) -> Iterator[tuple[str, "subprocess.Popen[str]"]]:
    """The address that a command prints, and its process."""
    command = [sys.executable, "-m", "hsijax", *map(str, words), "--no-browser"]
    env = os.environ | {name: str(value) for name, value in environment.items()}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            assert process.stdout is not None
            yield process.stdout.readline().split()[-1], process
        finally:
            process.terminate()


def mapped(page: Page, revision: int) -> None:
    """Wait until the map of so many changes to the labels is on the screen."""
    expect(page.locator("body")).to_have_attribute("data-drawn", str(revision), timeout=PATIENCE)


def on_screen(page: Page, place: Sequence[float]) -> tuple[float, float]:
    """Of a row and a column, in which a pixel's centre has halves."""
    while page.evaluate("sessionStorage.view") is None:
        page.wait_for_timeout(50)
    x, y = page.evaluate(_ON_SCREEN, [float(number) for number in place])
    return x, y


def drag(page: Page, *places: Sequence[float]) -> None:
    first, *others = (on_screen(page, place) for place in places)
    page.mouse.move(*first)
    page.mouse.down()
    for point in others:
        page.mouse.move(*point, steps=4)
    page.mouse.up()
