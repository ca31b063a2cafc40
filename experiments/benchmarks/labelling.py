"""The labelling page in Chromium: from a stroke to its map. Needs Linux, and 4 GB of disk."""

import re
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from playwright.sync_api import Page
from scipy.ndimage import minimum_filter

import hsijax
from experiments.benchmarks.browser import chromium, drag, mapped, served
from experiments.benchmarks.large_scene import write_labels, write_repeats
from experiments.benchmarks.refits import by_forest
from experiments.benchmarks.timing import timed
from experiments.tables import print_header, print_row

_STROKES = 20
_MIDDLE = 145 * 10  # where the line's labels begin
# From the release of the button to the frame after the one that holds the new map.
_STOPWATCH = """() => {
    addEventListener("pointerup", (event) => { window.released = event.timeStamp; });
    const painted = (resolve) => requestAnimationFrame(() => requestAnimationFrame(
        () => resolve((performance.now() - window.released) / 1000)));
    window.until = (revision) => new Promise((resolve) => new MutationObserver((_, own) => {
        if (document.body.dataset.drawn == revision) { own.disconnect(); painted(resolve); }
    }).observe(document.body, {attributes: true}));
}"""


def strokes(truth: hsijax.Labels, corner: int) -> Iterator[tuple[int, int, int]]:
    """The class, row and column of each. All lie inside a field, and in the first view."""
    ids, rng = truth.to_array(), np.random.default_rng(1000)
    inside = (minimum_filter(ids, (3, 7)) == ids) & (minimum_filter(-ids, (3, 7)) == -ids)
    inside[:20] = inside[125:] = False
    for row, col in rng.permutation(np.argwhere(inside & (ids > 0)))[:_STROKES]:
        yield ids[row, col], row + corner, col + corner


def draw(page: Page, revision: int, class_id: int, row: int, col: int) -> float:
    """Seconds until the view has the new map."""
    page.locator("#classes .name").nth(class_id - 1).click()
    page.evaluate(f"() => {{ window.waited = until({revision}); }}")
    drag(page, (row + 0.5, col - 1.5), (row + 0.5, col + 2.5))
    return float(page.evaluate("window.waited"))


def peak(process: Any) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e9


def main(folder: Path) -> None:
    scene, truth = hsijax.datasets.indian_pines()
    cube, first = scene.read(), hsijax.splits.per_class(truth, 5, seed=1000).train
    print_header("Scene", "Pause, s", "Median, s", "Slowest, s", "Forest, s", "Peak, GB")
    for name, repeats, pause in (("pines", 1, 4.0), ("pines", 1, 1.3), ("line", 20, 4.0)):
        corner, output = _MIDDLE * (repeats > 1), folder / f"{name} {pause}"
        write_repeats(folder / f"{name}.hdr", cube, repeats, repeats)
        moved = replace(first, rows=first.rows + corner, cols=first.cols + corner)
        words = folder / f"{name}.hdr", "--labels", write_labels(folder / "first.csv", moved)
        with served("label", *words, "-o", output) as (address, server), chromium() as browser:
            (page := browser.new_page()).goto(address)
            mapped(page, 0)
            page.evaluate(_STOPWATCH)
            own, theirs = [], []
            for revision, stroke in enumerate(strokes(truth, corner), start=1):
                time.sleep(pause)
                if repeats == 1 and pause > 2:  # in turns, while the server is idle
                    page.get_by_text("Up to date").wait_for()
                    labels = hsijax.read_labels(output / "labels.tif")
                    theirs.append(timed(partial(by_forest, cube, labels))[0])
                own.append(draw(page, revision, *stroke))
            forest = np.median(theirs) if theirs else ""
            print_row(name, pause, np.median(own), max(own), forest, peak(server))
            if repeats > 1:
                page.click("#whole")
                seconds = timed(page.get_by_text("Up to date").wait_for)[0]
                print(f"\nThe rest of the line: {seconds:.0f} s, and {peak(server):.2f} GB.")
                page.click("#finish")
                seconds = timed(page.locator("#finished").wait_for)[0]
                print(f"Finish: {seconds:.0f} s, and {peak(server):.2f} GB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
