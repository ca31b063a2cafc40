import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.terminal import command_line, print_table, printable
from hsijax.errors import collected_warnings, warn
from hsijax.progress import say


def evaluate(
    *,
    class_map: Annotated[
        Path, options.positional("MAP", "From any program: class ids, or a band for each class.")
    ],
    truth: Annotated[
        Path, Option(help="The labels to score it on, or a filled-in file of `hsijax sample`.")
    ],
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
    output: Annotated[
        Path | None,
        options.valued("DIR", "Also write evaluation.html and evaluation.json.", "--output", "-o"),
    ] = None,
    overwrite: options.Overwrite = False,
    inputs: Inputs,
) -> None:
    """Score any class map against labels.

    Labelled pixels where the map has no data are counted, and not scored. A check sample also
    gives each class's area, and intervals that hold for the whole map.
    """
    from hsijax.assessment import read_sample, score_sample
    from hsijax.io.labels.reading import read_map
    from hsijax.io.writing.trained import trained_pixels
    from hsijax.metrics.evaluation import score_map
    from hsijax.scene.classes import LabelOptions

    with collected_warnings() as heard:
        grid = read_map(class_map, variable=inputs.variable, nodata=inputs.nodata)
        inputs.multi_label, trained = grid.bands > 1, trained_pixels(class_map)
        how = {key: getattr(inputs, key) for key in ("layer", "encoding", "coordinates")}
        answers = read_sample(truth, grid, LabelOptions(inputs.class_field, **how))
        labels = None if answers else inputs.labels(truth, grid)
        excluded = [inputs.labels(path, grid) for path in exclude or ()]
        if answers:
            used = [place for own in (trained, *(e.flat for e in excluded)) for place in own]
            scores = score_sample(grid, answers, trained=used, unlabelled=inputs.unlabelled)
        elif labels is not None:
            for own in excluded:
                labels = labels.without(own)
            if seen := len({*trained.tolist()}.intersection(labels.flat.tolist())):
                warn(
                    f"The map was trained on {seen:,} of the {len(labels):,} pixels of {truth}, "
                    "so the scores flatter. Leave its training labels out with --exclude."
                )
            scores = score_map(grid, labels, threshold)
    if output:
        from hsijax.assessment.page import PAGE, write_evaluation

        facts = {"map": str(class_map), "truth": str(truth), "command": command_line()}
        write_evaluation(output, scores, facts | {"warnings": heard}, overwrite=overwrite)
    if as_json:
        print(json.dumps(scores, indent=1))
    else:
        (_print_sample if answers else _print_labels)(scores)
    if output:
        say(printable(f"Report: {output / PAGE}"))
    elif answers and not as_json:
        say("For a page of this, add -o DIR.")


def _print_labels(scores: dict[str, Any]) -> None:
    from hsijax.metrics import percent
    from hsijax.metrics.multi_label import TITLES, shown

    keys = ("classes", "names", "support", "precision", "recall", "f1")
    columns = zip(*(scores[key] for key in keys), strict=True)
    rows = [[k, name, f"{count:,}", *map(percent, rates)] for k, name, count, *rates in columns]
    rows.insert(0, ["id", "class", "pixels", "precision %", "recall %", "F1 %"])
    line = (
        f"OA {percent(scores['oa'])} %, AA {percent(scores['aa'])} %, kappa {scores['kappa']:.3f}"
    )
    if "auc" in scores:
        areas = ["AUC", *map(shown, scores["auc"])]
        rows = [[*row, area] for row, area in zip(rows, areas, strict=True)]
        line = ", ".join(f"{title} {shown(scores[key])}" for key, title in TITLES.items())
    print_table(rows, left=2)
    print(f"\n{line}, on {scores['pixels']:,} pixels")


def _print_sample(scores: dict[str, Any]) -> None:
    from hsijax.metrics import percent

    def ranged(value: float | None, ends: list[float] | None, form: Any = percent) -> str:
        return f"{form(value)} ({' to '.join(map(form, ends))})" if ends else "n/a"

    def area(hectares: float) -> str:
        return f"{hectares:,.0f}" if hectares >= 100 else f"{hectares:.3g}"

    own = scores["sample"]
    columns = {"id": own["classes"], "class": scores["names"]}
    columns["mapped %"] = map(percent, own["mapped_shares"])
    columns["true area %"] = map(ranged, own["shares"], own["share_intervals"])
    if own["hectares"]:
        pairs = zip(own["hectares"], own["hectare_intervals"], strict=True)
        columns["hectares"] = [ranged(*pair, area) for pair in pairs]
    for title, key in (("user's %", "users"), ("producer's %", "producers")):
        columns[title] = map(ranged, own[f"{key}_accuracies"], own[f"{key}_intervals"])
    print_table([[*columns], *zip(*columns.values(), strict=True)], left=2)
    print(
        f"\nOA {ranged(own['oa'], own['oa_interval'])} %, from {own['answers']:,} of "
        f"{own['points']:,} check points. Brackets hold 95 % intervals."
    )
