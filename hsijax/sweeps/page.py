"""A sweep's ``report.html``."""

import numpy as np

from hsijax.io.colours import hex_of, palette
from hsijax.report import charts
from hsijax.report.page import templates
from hsijax.sweeps import tables
from hsijax.sweeps.design import CONTROL
from hsijax.sweeps.results import SweepResult

_ROW_HEIGHT = 44


def render_sweep(result: SweepResult) -> str:
    methods = [name for name in next(iter(result.groups.values())) if name != CONTROL]
    colours = dict(zip(methods, map(hex_of, palette(len(methods))), strict=True)) | {
        CONTROL: "#7a8494"
    }
    key = result.scores[0]
    scores = 100 * np.array([row[key] for row in result.rows if key in row])
    strips = [
        {
            **entry,
            "mean": entry[key],
            "colour": colours[entry["method"]],
            "values": [
                100 * r[key] for r in result.groups[entry["labels"]][entry["method"]] if key in r
            ],
        }
        for entry in result.summary
    ]

    # Amounts of labels usually grow by factors, so they lie on a logarithmic axis.
    amounts = {
        e["labels"]: float(np.log(e["train"])) for e in result.summary if e["method"] == CONTROL
    }
    x, y = (
        charts.Axis.over(np.array(list(amounts.values())), 70, 930),
        charts.Axis.over(scores, 300, 10),
    )
    curves = []
    for method, colour in colours.items():
        points = [
            (amounts[e["labels"]], 100 * e[key], 100 * (e[f"{key}_deviation"] or 0))
            for e in result.summary
            if e["method"] == method and e[key] is not None
        ]
        line = charts.path(x, y, *np.array(points).T[:2]) if points else ""
        curves.append({"method": method, "colour": colour, "points": points, "path": line})
    return (
        templates("hsijax.sweeps")
        .get_template("sweep.html")
        .render(
            result=result,
            score="Hamming loss" if result.multi_label else "overall accuracy",
            versions=result.versions,
            tables=tables.all_tables(result),
            strips=strips,
            across=charts.Axis.over(scores, 20, 940),
            row_height=_ROW_HEIGHT,
            curves=curves,
            amounts=amounts,
            x=x,
            y=y,
        )
    )
