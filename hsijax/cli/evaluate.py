import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.terminal import command_line, print_table
from hsijax.manifests import Json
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
    pixel_size: options.PixelSize = None,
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
    from hsijax.assessment import evaluation

    scores = evaluation.evaluate(
        class_map,
        truth,
        exclude=exclude or (),
        threshold=threshold,
        pixel_size=pixel_size,
        reader=inputs.reader(),
        output=output,
        overwrite=overwrite,
        command=command_line(),
    )
    if as_json:
        print(json.dumps(scores, indent=1))
    else:
        (_print_sample if "sample" in scores else _print_labels)(scores)
    if output:
        say(f"Report: {output / evaluation.PAGE}")
    elif "sample" in scores and not as_json:
        say("For a page of this, add -o DIR.")


def _print_labels(scores: Json) -> None:
    from hsijax.metrics import percent
    from hsijax.metrics.multi_label import TITLES, shown

    keys = ("classes", "names", "support", "precision", "recall", "f1", "iou")
    columns = zip(*(scores[key] for key in keys), strict=True)
    rows = [[k, name, f"{count:,}", *map(percent, rates)] for k, name, count, *rates in columns]
    rows.insert(0, ["id", "class", "pixels", "precision %", "recall %", "F1 %", "IoU %"])
    oa, aa, miou = (percent(scores[key]) for key in ("oa", "aa", "miou"))
    line = f"OA {oa} %, AA {aa} %, kappa {scores['kappa']:.3f}, mIoU {miou} %"
    if "auc" in scores:
        areas = ["AUC", *map(shown, scores["auc"])]
        rows = [[*row, area] for row, area in zip(rows, areas, strict=True)]
        line = ", ".join(f"{title} {shown(scores[key])}" for key, title in TITLES.items())
    print_table(rows, left=2)
    print(f"\n{line}, on {scores['pixels']:,} pixels")


def _print_sample(scores: Json) -> None:
    from hsijax.graphics.units import area_text, area_unit
    from hsijax.metrics import percent

    def ranged(
        value: float, ends: list[float] | None, form: Callable[[float], str] = percent
    ) -> str:
        return f"{form(value)} ({' to '.join(map(form, ends))})" if ends else "n/a"

    own = scores["sample"]
    columns = {"id": own["classes"], "class": scores["names"]}
    columns["mapped %"] = map(percent, own["mapped_shares"])
    columns["true area %"] = map(ranged, own["shares"], own["share_intervals"])
    if own["hectares"]:
        pairs = zip(own["hectares"], own["hectare_intervals"], strict=True)
        unit, factor = area_unit(own["hectares"])
        columns[unit] = [ranged(*pair, lambda area: area_text(factor * area)) for pair in pairs]
    for title, key in (("user's %", "users"), ("producer's %", "producers")):
        columns[title] = map(ranged, own[f"{key}_accuracies"], own[f"{key}_intervals"])
    print_table([[*columns], *zip(*columns.values(), strict=True)], left=2)
    print(
        f"\nOA {ranged(own['oa'], own['oa_interval'])} %, from {own['answers']:,} of "
        f"{own['points']:,} check points. Brackets hold 95 % intervals."
    )
