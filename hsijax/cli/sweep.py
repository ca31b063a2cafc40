from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import hsijax
from hsijax.cli.common import options, terminal
from hsijax.cli.common.compilation import start_devices
from hsijax.cli.common.imports import Imports, import_files
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.options import positional, valued
from hsijax.errors import InputError


@dataclass
class Splitting:
    per_class: Annotated[
        list[int] | None,
        valued("N", "Training labels a class, at most half of it. Repeatable. [default: 15]"),
    ] = None
    fraction: Annotated[
        list[float] | None, valued("F", "Or the share of each class. Repeatable.")
    ] = None
    train_mask: Annotated[
        Path | None, Option(help="Or a given split: its labelled pixels train.")
    ] = None
    test_mask: Annotated[
        Path | None, Option(help="With that, the pixels to score. [default: the rest]")
    ] = None
    validation_per_class: Annotated[
        int, valued("N", "Extra labels a class, to stop and choose on.")
    ] = 0
    split: Annotated[
        str, valued("random|blocks", "blocks keeps test pixels away from training pixels.")
    ] = "random"
    block_size: Annotated[int, valued("N", "The side of a block, in pixels.")] = 16
    buffer: Annotated[
        int, valued("N", "With blocks, test pixels this near to training are dropped.")
    ] = 4
    suggest: Annotated[
        bool, Option("--suggest", help="Learning curves: also fit on labels that are suggested.")
    ] = False


def sweep(
    *,
    data: Annotated[str, positional("DATA", "One of `hsijax datasets`, or a cube with --labels.")],
    output: options.Output,
    labels: Annotated[
        list[Path] | None,
        Option(help="The cube's ground truth, which each trial splits. Repeatable."),
    ] = None,
    recipe: Annotated[
        list[str] | None, valued("NAME_OR_FILE", "A recipe to compare. Repeatable. [default: auto]")
    ] = None,
    trials: Annotated[int, valued("N", "Splits to draw. More can be added later.")] = 30,
    splitting: Splitting,
    settings: options.Settings = None,
    grid: Annotated[
        list[str] | None,
        valued("KEY=A,B,C", "Try each value. It is scored on test pixels, so do not choose by it."),
    ] = None,
    imports: Imports = None,
    seed: options.Seed = 0,
    memory: options.Memory = "2GB",
    batch: Annotated[
        int | None, valued("N", "Jobs under one vmap on each device. [default: by platform]")
    ] = None,
    overwrite: options.Overwrite = False,
    hosts: options.Hosts,
    inputs: Inputs,
) -> None:
    """Compare recipes over repeated splits of a ground truth.

    The same command again resumes. Example:

    hsijax sweep indian-pines --recipe auto --recipe svm --per-class 10 -o comparison
    """
    from hsijax.pipeline import DEFAULT_RECIPE
    from hsijax.sweeps import tables, variants_of

    hosts.join()
    import_files(imports)
    recipes = recipe or [DEFAULT_RECIPE]
    first, *_ = variants_of(recipes, settings or (), grid or ())
    reader = inputs.reader(first.recipe)
    named = hsijax.datasets.find(data) is not None and not (labels and Path(data).exists())
    if not named and not labels and Path(data).exists():
        raise InputError(f"A sweep on {data} needs its ground truth. Give --labels.")
    plan: dict[str, Any] = {k: v for k, v in vars(splitting).items() if v is not None}
    masks = {k: path for k, path in plan.items() if k.endswith("_mask")}
    reader.check_use(labels, [*masks.values()])
    source: str | hsijax.Scene = data  # a name alone is left to the sweep to load
    truth = None
    if labels or masks:
        own = reader.noted(reader.scene(Path(data), labels[0])) if labels and not named else None
        scene = own or hsijax.datasets.load(data).scene
        if labels:
            source, truth = scene, reader.labels(labels, scene)
        plan |= {k: reader.mask(path, scene) for k, path in masks.items()}
    if named:
        reader.check_no_cube(f"{data} comes from the catalogue")
    start_devices()
    plan |= {"trials": trials, "settings": settings or (), "grid": grid or (), "seed": seed}
    plan |= {"memory": memory, "batch": batch, "output": output, "overwrite": overwrite}
    result = hsijax.sweep(source, truth, recipes, command=terminal.command_line(), **plan)
    tests = tables.curves(result), tables.comparisons(result), tables.anova(result)
    for table in (tables.counts(result.counts), tables.scores(result), *tests):
        if table.rows:
            print(table.title)
            terminal.print_table([table.header, *table.rows], left=table.left)
            print()
    terminal.show(f"Trials: {output / 'trials.csv'}", f"Report: {output / 'report.html'}")
