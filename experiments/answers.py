"""Answer the labelling page's questions from the truth, in Chromium, until 95 % OA."""

import argparse
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from playwright.sync_api import Page

import hsijax
from experiments import tables
from experiments.benchmarks.browser import chromium, mapped
from experiments.results import Row
from experiments.scenes import FIRST_SEED

_TARGET, _MOST = 0.95, 400
_STARTS = {"Two labels a class, as in the demo": 2, "No label and no class": 0}


def shown(page: Page, truth: hsijax.Labels) -> np.ndarray:
    """The truth's id of the class that the overlay has at each pixel."""
    rows, cols = truth.shape
    query: Any = {"scene": 0, "row": 0, "col": 0, "rows": rows, "cols": cols, "step": 1}
    picture = page.request.get(f"{page.url}picture", params=query | {"layer": "classes"})
    image, ids = np.array(Image.open(io.BytesIO(picture.body()))), np.zeros(truth.shape, int)
    by_name = {truth.name_of(k): k for k in truth.counts}
    for own in page.request.get(f"{page.url}state").json()["classes"]:
        colour = [*bytes.fromhex(own["colour"][1:]), 255]
        ids[(image == colour).all(axis=-1)] = by_name[own["name"]]
    return ids


def choose(page: Page, name: str) -> None:
    """A class that the page lacks is added."""
    row = page.locator("#classes").get_by_title(name, exact=True)
    if not row.count():
        page.keyboard.press("a")
        page.keyboard.type(f"{name}\n")
    row.click()


def trial(page: Page, truth: hsijax.Labels, first: hsijax.Labels | None) -> Row:
    """Scored on the pixels that have a truth and no label."""
    ids, test, named = truth.to_array(), truth.without(first) if first else truth, 0
    mapped(page, 0)
    page.keyboard.press("n")
    for answers in range(_MOST + 1):
        page.locator("#question").wait_for()
        mapped(page, named)
        right = shown(page, truth)[test.rows, test.cols] == test.ids
        if right.mean() >= _TARGET or answers == _MOST:
            break
        row, col = map(int, re.findall(r"\d+", page.inner_text("#place")))
        if ids[row, col]:
            choose(page, truth.name_of(ids[row, col]))
            test, named = test.take((test.rows != row) | (test.cols != col)), named + 1
        page.keyboard.press("Enter" if ids[row, col] else "s")
    aa = np.mean([right[test.ids == k].mean() for k in test.counts])
    return {"answers": answers, "skips": answers - named, "oa": right.mean(), "aa": aa}


def page(options: argparse.Namespace) -> Iterator[Row]:
    scene, truth, _ = hsijax.datasets.load(options.scene)
    for case, count in _STARTS.items():
        for seed in range(FIRST_SEED, FIRST_SEED + options.trials):
            first = hsijax.splits.per_class(truth, count, seed=seed).train if count else None
            with (
                tempfile.TemporaryDirectory() as folder,
                hsijax.label(scene, Path(folder), first, seed=seed) as server,
                chromium() as browser,
            ):
                (tab := browser.new_page()).goto(server.address)
                found = trial(tab, truth, first)
            print(case, seed, found, flush=True)
            yield {"case": case, "seed": seed, "method": "auto"} | found


if __name__ == "__main__":
    tables.run_parts(tables.parser(__doc__, trials=5), "answers", {"page": page})
