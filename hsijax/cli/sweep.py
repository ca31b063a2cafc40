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
from hsijax.errors import InputError, listing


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
    data: Annotated[
        list[str],
        positional(
            "DATA...",
            "One or more: a name from `hsijax datasets`, a folder of chips, or a cube with "
            "--labels.",
        ),
    ],
    output: options.Output,
    labels: Annotated[
        list[Path] | None,
        Option(
            help="A cube's ground truth, which each trial splits. Repeatable. For several cubes, "
            "once for each."
        ),
    ] = None,
    recipe: Annotated[
        list[str] | None, valued("NAME_OR_FILE", "A recipe to compare. Repeatable. [default: auto]")
    ] = None,
    trials: Annotated[int, valued("N", "Splits to draw. More can be added later.")] = 30,
    splitting: Splitting,
    transductive: options.Transductive = False,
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

    The same command again resumes. With more recipes, amounts, values of the grid, data sets or
    trials, it computes only those. Example:

    hsijax sweep indian-pines --recipe auto --recipe svm --per-class 10 -o comparison
    """
    from hsijax.pipeline import DEFAULT_RECIPE
    from hsijax.sweeps import tables, variants_of

    hosts.join()
    import_files(imports)
    recipes = recipe or [DEFAULT_RECIPE]
    first, *_ = variants_of(recipes, settings or (), grid or ())
    reader = inputs.reader(first.recipe)
    plan: dict[str, Any] = {k: v for k, v in vars(splitting).items() if v is not None}
    masks = {k: path for k, path in plan.items() if k.endswith("_mask")}
    sets = _data_sets(data, labels or [], reader, transductive, [*masks.values()])
    if masks and len(sets) == 1 and not isinstance(own := sets[0], hsijax.Chips):
        scene = hsijax.datasets.load(own).scene if isinstance(own, str) else own[0]
        plan |= {k: reader.mask(path, scene) for k, path in masks.items()}
    start_devices()
    plan |= {"trials": trials, "settings": settings or (), "grid": grid or (), "seed": seed}
    plan |= {"transductive": transductive}
    plan |= {"memory": memory, "batch": batch, "output": output, "overwrite": overwrite}
    result = hsijax.sweep(sets, None, recipes, command=terminal.command_line(), **plan)
    tests = tables.curves(result), tables.comparisons(result), tables.anova(result)
    for table in (tables.counts(result.counts), tables.scores(result), *tests):
        if table.rows:
            print(table.title)
            terminal.print_table([table.header, *table.rows], left=table.left)
            print()
    files = {"Trials": "trials.csv", "Tables for a paper": "summary.tex", "Report": "report.html"}
    terminal.show(*(f"{title}: {output / name}" for title, name in files.items()))


def _data_sets(
    words: list[str],
    labels: list[Path],
    reader: "hsijax.Reader",
    transductive: bool,
    masks: list[Path],
) -> list[Any]:
    """Each as ``hsijax.sweep`` takes it. A name alone is left to the sweep to load."""
    from hsijax.io.inputs.chip_folders import holds_chips

    chips = [word for word in words if holds_chips(Path(word))]
    cubes = [word for word in words if word not in chips and Path(word).exists()]
    cubes = [word for word in cubes if labels or hsijax.datasets.find(word) is None]
    # A lone scene may have several files of labels, and one from the catalogue its user's own.
    truths = {words[0]: labels} if len(words) == 1 and labels and not chips else {}
    if not truths and len(labels) != len(cubes):
        raise InputError(
            f"A sweep needs the ground truth of each cube ({listing(cubes) or 'there is none'}), "
            f"and --labels is given {len(labels)} times. Give it once for each cube, in order."
        )
    truths = truths or {word: [own] for word, own in zip(cubes, labels, strict=True)}
    if not chips:
        reader.check_use(labels, masks)
    if not chips and not cubes and all(map(hsijax.datasets.find, words)):
        reader.check_no_cube(f"{listing(words)} comes from the catalogue")

    def read(word: str) -> Any:
        if word in chips:
            return hsijax.read_chips(word, reader=reader, transductive=transductive)
        if word not in truths:
            return word
        named = word not in cubes and hsijax.datasets.find(word)
        own = None if named else reader.noted(reader.scene(Path(word), truths[word][0]))
        scene = own or hsijax.datasets.load(word).scene
        return scene, reader.labels(truths[word], scene)

    sets = list(map(read, words))
    if truths or chips:
        reader.classes.check()
    return sets
