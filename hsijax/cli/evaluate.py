import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs, warn_of_idle
from hsijax.cli.common.terminal import command_line, print_table, printable
from hsijax.errors import InputError, collected_warnings, warn
from hsijax.progress import say


def evaluate(
    *,
    class_map: Annotated[
        Path, options.positional("MAP", "From any program: class ids, or a band for each class.")
    ],
    truth: Annotated[
        list[Path],
        Option(
            help="The labels to score it on (repeatable), or a filled-in file of `hsijax sample`."
        ),
    ],
    exclude: Annotated[
        list[Path] | None,
        Option(help="Labels whose pixels are not scored, such as validation labels. Repeatable."),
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

    The pixels that a map of hsijax's was trained on are left out, and so are those where it has no
    data. A check sample also gives each class's area, and intervals that hold for the whole map.
    """
    with collected_warnings() as heard:
        scores = _scores(class_map, truth, exclude or [], threshold, inputs)
    answers = "sample" in scores
    if output:
        from hsijax.assessment.page import PAGE, write_evaluation

        facts = {
            "map": str(class_map),
            "truth": ", ".join(map(str, truth)),
            "command": command_line(),
        }
        write_evaluation(output, scores, facts | {"warnings": heard}, overwrite=overwrite)
    if as_json:
        print(json.dumps(scores, indent=1))
    else:
        (_print_sample if answers else _print_labels)(scores)
    if output:
        say(printable(f"Report: {output / PAGE}"))
    elif answers and not as_json:
        say("For a page of this, add -o DIR.")


def _scores(
    class_map: Path, truth: list[Path], exclude: list[Path], threshold: float | None, inputs: Inputs
) -> dict[str, Any]:
    import numpy as np

    from hsijax.assessment import read_sample, score_sample
    from hsijax.io.labels.class_lists import read_classes
    from hsijax.io.labels.label_reader import read_map
    from hsijax.io.writers.trained import TRAINED, has_lost_its_list, trained_pixels
    from hsijax.metrics.evaluation import score_map
    from hsijax.scene.classes import LabelOptions

    grid = read_map(
        class_map, variable=inputs.variable, nodata=inputs.nodata, classes=inputs.classes
    )
    inputs.multi_label = grid.bands > 1
    inputs.check_use(truth, exclude)
    warn_of_idle(inputs.for_cubes("variable", "nodata"), "evaluate reads no cube")
    warn_of_idle(
        ["threshold"] * (threshold is not None and grid.bands == 1), "the map has one band"
    )
    how = {key: getattr(inputs, key) for key in ("layer", "encoding", "coordinates")}
    samples = [read_sample(path, grid, LabelOptions(inputs.class_field, **how)) for path in truth]
    if any(samples) and truth[1:]:
        raise InputError("A check sample is scored alone. Give it as the only --truth.")
    labels = None if samples[0] else inputs.labels(truth, grid, said=False)
    trained = trained_pixels(class_map)
    if not (len(trained) or exclude) and has_lost_its_list(class_map):
        warn(
            f"{class_map} lacks its {TRAINED} beside it, so its training pixels are not left out. "
            "If the truth holds any, give the training labels as --exclude."
        )
    used = np.concatenate([trained, *(inputs.open_labels(path, grid).flat for path in exclude)])
    if samples[0] or labels is None:
        answers: Any = samples[0]
        answers = answers.named(read_classes(inputs.classes, inputs.encoding))
        return score_sample(grid, answers, trained=used.tolist(), unlabelled=inputs.unlabelled)
    rest = labels.take(~np.isin(labels.flat, used))
    if len(labels) and not len(rest):
        raise InputError(
            f"Every pixel of {labels.name} trained {class_map} or is excluded, so none is left to "
            "score. Give labels that were not used for the map."
        )
    if seen := int(np.isin(labels.flat, trained).sum()):
        say(printable(f"{seen:,} pixels of {labels.name} trained the map, and are not scored."))
    return score_map(grid, rest, threshold)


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
