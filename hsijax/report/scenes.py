"""The results of several cubes: a record in the folder of each, and one report of all."""

import json
from collections import defaultdict
from itertools import count
from pathlib import Path

import numpy as np

from hsijax.graphics import figures
from hsijax.manifests import Json
from hsijax.metrics.single_label import summarize
from hsijax.pipeline import Model
from hsijax.report.area_table import write_areas
from hsijax.report.folders import SCENE
from hsijax.report.outputs import Pictures, class_rows, novelty_facts
from hsijax.report.page import REPORT_VERSION

_THUMBNAIL = 128  # pixels a side, at most


def write_row(folder: Path, facts: Json, pictures: Pictures) -> Json:
    """One cube's row of the report."""
    step = -(-max(pictures["map"].shape[:2]) // _THUMBNAIL)
    row = {"format_version": REPORT_VERSION, **facts.pop("scene"), **facts}
    row["classes"] = [{key: c[key] for key in ("id", "pixels", "hectares")} for c in row["classes"]]
    row["pictures"] = {k: figures.as_text(pictures[k][::step, ::step]) for k in ("scene", "map")}
    (folder / SCENE).write_text(json.dumps(row, indent=1), encoding="utf-8")
    return row


def summary(folder: Path, model: Model, rows: list[Json], run: Json) -> Json:
    """The facts of the ``run`` and all rows, of which a failed one holds its ``error``.

    Writes ``areas.csv``.
    """
    mapped = [row for row in rows if "error" not in row]
    columns = [*zip(*(row["classes"] for row in mapped), strict=True)] or [()] * len(model.classes)
    pixels = [sum(own["pixels"] for own in column) for column in columns]
    areas = [[own["hectares"] for own in column] for column in columns]
    known = all(own and None not in own for own in areas)
    facts: Json = run | {
        "scenes": [{k: v for k, v in row.items() if k != "pictures"} for row in rows],
        "classes": class_rows(model, pixels, [sum(own) if known else None for own in areas]),
        "novelty": _novelty(mapped),
        "cleaning": _cleaning(mapped),
        "test": _pooled([row["test"] for row in mapped if row["test"]]),
        "warnings": _each_kind_first(sum((row["warnings"] for row in mapped), run["warnings"])),
        "notes": list(dict.fromkeys(sum((row["notes"] for row in mapped), run["notes"]))),
    }
    if mixtures := [row["mixtures"] for row in mapped if "mixtures" in row]:
        padded = [np.pad(own, (0, len(columns) + 1 - len(own))) for own in mixtures]
        facts["mixtures"] = np.sum(padded, axis=0).tolist()
    write_areas(folder, facts["classes"], mapped)
    return facts


def _novelty(rows: list[Json]) -> Json | None:
    if not (judged := [row for row in rows if row.get("novelty")]):
        return None
    counts = sum(row["novelty"]["pixels"] for row in judged), sum(row["mapped"] for row in judged)
    return novelty_facts(*counts, judged[0]["novelty"]["unknown_id"])


def _cleaning(rows: list[Json]) -> Json | None:
    if not (cleaned := [row["cleaning"] for row in rows if row.get("cleaning")]):
        return None
    return cleaned[0] | {"changed": sum(own["changed"] for own in cleaned)}


def _each_kind_first(warnings: list[str]) -> list[str]:
    """So that one which many cubes share does not bury the others. Those of a kind end alike."""
    turns: defaultdict[str, count[int]] = defaultdict(count)
    return sorted(dict.fromkeys(warnings), key=lambda text: next(turns[text[-30:]]))


def _pooled(tests: list[Json]) -> Json | None:
    """From the scenes' confusion matrices, with intervals over whole scenes."""
    if len(tests) < 2 or "confusion" not in tests[0]:
        return tests[0] if len(tests) == 1 else None
    cells = [
        (test["classes"][true], test["classes"][given], pixels, scene)
        for scene, test in enumerate(tests)
        for (true, given), pixels in np.ndenumerate(test["confusion"])
        if pixels
    ]
    truth, given, counts, scenes = np.transpose(cells)
    names = {k: name for t in tests for k, name in zip(t["classes"], t["names"], strict=True)}
    pooled = summarize(truth, given, np.array(sorted(names)), groups=scenes, weights=counts)
    return pooled | {"pixels": int(counts.sum()), "names": [names[k] for k in pooled["classes"]]}
