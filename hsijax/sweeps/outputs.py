"""Everything that a sweep leaves in its folder: tables, splits and ``report.html``."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsijax.graphics import charts
from hsijax.graphics.colours import hex_of, palette
from hsijax.graphics.pages import render
from hsijax.manifests import Json
from hsijax.metrics.multi_label import TITLES
from hsijax.splits import Split
from hsijax.storage.spreadsheets import write_table
from hsijax.sweeps import paper, tables
from hsijax.sweeps.design import CONTROL
from hsijax.sweeps.results import MANIFEST, SweepResult

_ROW_HEIGHT = 44


class SavedSplit(NamedTuple):
    data: str
    labels: str
    trial: int
    split: Split


def render_sweep(result: SweepResult) -> str:
    key = result.scores[0]
    score = TITLES.get(key, "mean IoU" if key == "miou" else "overall accuracy")
    parts = {data: _charts(result.of(data), key, score) for data in result.data}
    texts = {"score": score, "versions": result.versions, "tables": tables.all_tables(result)}
    shown = {"paper": paper.paper_table(result, key), "parts": parts, "row_height": _ROW_HEIGHT}
    return render("hsijax.sweeps", "sweep.html", result=result, **texts, **shown)


def _charts(result: SweepResult, key: str, score: str) -> Json:
    """Of one data set."""
    methods = [name for name in next(iter(result.groups.values())) if name != CONTROL]
    colours = dict(zip(methods, map(hex_of, palette(len(methods))), strict=True))
    colours[CONTROL] = "#7a8494"
    scores = 100 * np.array([row[key] for row in result.rows if key in row])
    strips = []
    for entry in result.summary:
        values = [100 * r[key] for r in result.groups[entry["labels"]][entry["method"]] if key in r]
        colour = colours[entry["method"]]
        strips.append(entry | {"mean": entry[key], "colour": colour, "values": values})

    # Amounts of labels usually grow by factors, so they lie on a logarithmic axis.
    amounts = {
        e["labels"]: float(np.log(e["train"])) for e in result.summary if e["method"] == CONTROL
    }
    x = charts.Axis.over(np.array(list(amounts.values())), 70, 930)
    titles = {key: score} | ({"aa": "average accuracy"} if result.curves else {})
    plots = [
        {"score": title} | _curves(result, k, colours, amounts, x) for k, title in titles.items()
    ]
    across = charts.Axis.over(scores, 20, 940)
    return {"strips": strips, "across": across, "plots": plots, "amounts": amounts, "x": x}


def _curves(
    result: SweepResult,
    key: str,
    colours: dict[str, str],
    amounts: dict[str, float],
    x: charts.Axis,
) -> Json:
    y = charts.Axis.over(100 * np.array([row[key] for row in result.rows if key in row]), 300, 10)
    curves = []
    for method, colour in colours.items():
        points = [
            (amounts[e["labels"]], 100 * e[key], 100 * (e[f"{key}_deviation"] or 0))
            for e in result.summary
            if e["method"] == method and e[key] is not None
        ]
        line = charts.path(x, y, *np.array(points).T[:2]) if points else ""
        curves.append({"method": method, "colour": colour, "points": points, "path": line})
    return {"y": y, "curves": curves}


def write_sweep(folder: Path, result: SweepResult, splits: Iterable[SavedSplit]) -> None:
    every = tables.all_tables(result)
    for_paper = (paper.latex(paper.paper_table(result, k)) for k in tables.shown_scores(result))
    texts = {
        "summary.md": "\n".join(map(tables.markdown, every)),
        "summary.tex": "\n".join([*for_paper, *map(tables.latex, every)]),
        "report.html": render_sweep(result),
        MANIFEST: result.to_json(),
    }
    write_table(folder / "trials.csv", tables.trial_rows(result))
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="replace")
    for data, labels, trial, split in splits:
        own = f"{result.data.index(data) + 1}-" + re.sub(r"\W+", "-", data)[:60]
        place = folder / "splits" / (own if result.data[1:] else "")
        place /= labels.replace("%", "percent").replace(" ", "-")
        place.mkdir(parents=True, exist_ok=True)
        for role, part in split._asdict().items():
            if part is not None:  # each a label raster that `classify` and `evaluate` read
                raster = part.to_array(fill=-1 if 0 in part.ids else 0)
                np.savez_compressed(place / f"{trial:04d}-{role}.npz", labels=raster)
