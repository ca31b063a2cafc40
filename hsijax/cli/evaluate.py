import json
from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.terminal import print_table


def evaluate(
    *,
    class_map: Annotated[
        Path, options.positional("MAP", "From any program: class ids, or a band for each class.")
    ],
    truth: Annotated[Path, Option(help="The labels to score it on.")],
    exclude: Annotated[
        list[Path] | None,
        Option(help="Labels whose pixels are not scored, such as the training labels. Repeatable."),
    ] = None,
    threshold: Annotated[
        float | None,
        Option(
            help="With a band for each class, the value from which it is present.", min=0, max=1
        ),
    ] = None,
    as_json: options.AsJson = False,
    inputs: Inputs,
) -> None:
    """Score any class map against labels.

    Labelled pixels where the map has no data are counted, and not scored.
    """
    from hsijax.io.labels.reading import read_map
    from hsijax.metrics import percent
    from hsijax.metrics.evaluation import score_map
    from hsijax.metrics.multi_label import TITLES, shown

    grid = read_map(class_map, variable=inputs.variable, nodata=inputs.nodata)
    inputs.multi_label = grid.bands > 1
    labels = inputs.labels(truth, grid)
    for path in exclude or ():
        labels = labels.without(inputs.labels(path, grid))
    scores = score_map(grid, labels, threshold)
    if as_json:
        print(json.dumps(scores, indent=1))
        return

    keys = ("classes", "names", "support", "precision", "recall", "f1")
    columns = zip(*(scores[key] for key in keys), strict=True)
    rows = [[k, name, f"{count:,}", *map(percent, rates)] for k, name, count, *rates in columns]
    rows.insert(0, ["id", "class", "pixels", "precision %", "recall %", "F1 %"])
    line = (
        f"OA {percent(scores['oa'])} %, AA {percent(scores['aa'])} %, kappa {scores['kappa']:.3f}"
    )
    if inputs.multi_label:
        areas = ["AUC", *map(shown, scores["auc"])]
        rows = [[*row, area] for row, area in zip(rows, areas, strict=True)]
        line = ", ".join(f"{title} {shown(scores[key])}" for key, title in TITLES.items())
    print_table(rows, left=2)
    print(f"\n{line}, on {scores['pixels']:,} pixels")
