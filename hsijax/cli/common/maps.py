"""What ``demo``, ``classify`` and ``predict`` share: their options, and what they print."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import hsijax
from hsijax.cli.common import options, terminal
from hsijax.cli.common.compilation import start_devices
from hsijax.cli.common.imports import Imports, as_words, import_files
from hsijax.cli.common.options import valued
from hsijax.errors import InputError
from hsijax.manifests import Json
from hsijax.paths import as_argument

if TYPE_CHECKING:
    from hsijax.io.inputs.reader import LabelSources
    from hsijax.pipeline.cubes import Cube

Align = Annotated[
    str,
    valued(
        "auto|none|bands",
        "Correct for light that differs from the training scene's: if that is evident, never, or "
        "always, band by band.",
    ),
]


@dataclass
class Delivery:
    align: Align = "auto"
    unknown: Annotated[
        bool,
        Option("--unknown", help="Map pixels that are unlike every class as one of their own."),
    ] = False
    min_patch: Annotated[
        int, valued("PIXELS", "Give smaller patches of the map to their largest neighbour.")
    ] = 1
    pixel_size: options.PixelSize = None
    memory: options.Memory = "2GB"
    envi: Annotated[
        bool, Option("--envi", help="Also write map.img, an ENVI classification file.")
    ] = False
    polygons: Annotated[
        bool, Option("--polygons", help="Also write map.gpkg, the map as polygons.")
    ] = False
    overwrite: options.Overwrite = False

    def write(
        self,
        model: "hsijax.Model | Callable[[], hsijax.Model]",
        cubes: "Cube | Sequence[Cube] | hsijax.Chips",
        output: Path,
        reader: "hsijax.Reader",
        test: "LabelSources",
        exclude: "Sequence[LabelSources]" = (),
    ) -> None:
        from hsijax.io.inputs.reader import as_flags
        from hsijax.parallel.memory import tune_allocator
        from hsijax.report import UnmappedError, write_maps

        tune_allocator(for_speed=True)
        start_devices()
        how = options.given(self)
        write = partial(write_maps, model, cubes, output, command=terminal.command_line(), **how)
        try:
            report = write(test_labels=test, exclude=exclude, reader=reader)
        except UnmappedError as error:
            if not error.report:  # another host has written it, and gives the advice
                raise
            _print_report(error.report, output, fits=callable(model))
            failed = [Path(r["name"]) for r in error.report["scenes"] if "error" in r]
            words = [*map(as_argument, [output / "model", *failed]), "-o", as_argument(output)]
            how.pop("overwrite", None)
            later = shlex.join([*words, *as_flags(reader.of_cubes | how), *as_words()])
            raise InputError(f"{error}\nTo add them later: hsijax predict {later}") from None
        if report:
            _print_report(report, output, fits=callable(model))


@dataclass
class Method:
    recipe: Annotated[
        str | None,
        valued("NAME_OR_FILE", "A name from `hsijax recipes`, or a TOML file. [default: auto]"),
    ] = None
    settings: options.Settings = None
    seed: options.Seed = 0
    estimate: Annotated[bool, Option(help="Estimate the accuracy from the training labels.")] = True
    imports: Imports = None

    def __post_init__(self) -> None:
        import_files(self.imports)

    @cached_property
    def loaded(self) -> "hsijax.Recipe":
        from hsijax.pipeline import DEFAULT_RECIPE

        return hsijax.load_recipe(self.recipe or DEFAULT_RECIPE, self.settings or ())

    def for_library(self) -> "Method":
        chosen = None if self.recipe == "auto" else self.recipe
        return replace(self, recipe=chosen or "library", imports=None)

    def fitter(self, delivery: Delivery) -> "partial[hsijax.Model]":
        """``fit`` with these options. They are checked against ``delivery`` before any work."""
        from hsijax.pipeline.mapping.prediction import refuse_unknown
        from hsijax.pipeline.mapping.small_patches import check_min_patch

        check_min_patch(delivery.min_patch, self.loaded.task)
        if delivery.unknown and self.loaded.task.multi_label:
            refuse_unknown(self.loaded.task)
        chosen = partial(hsijax.fit, recipe=self.loaded, seed=self.seed, estimate=self.estimate)
        return partial(chosen, memory=delivery.memory)


def _print_report(report: Json, output: Path, *, fits: bool) -> None:
    from hsijax.report.verdict import headline

    _print_areas(report)
    scores = {}
    if report["estimate"] and (report["scene"]["fitted"] if "scene" in report else fits):
        scores["Estimate" + ", before --min-patch" * bool(report["cleaning"])] = report["estimate"]
    if test := report["test"]:
        scores[f"Test pixels ({test['pixels']:,})"] = test
        scores |= {f"  {name} alone": own for name, own in test.get("controls", {}).items()}
    if scores:
        rows = [[title, *headline(own).values()] for title, own in scores.items()]
        terminal.print_table([["", *headline(test or report["estimate"])], *rows])
    where = [f"Map: {output / 'map.tif'}"]
    if "scenes" in report:
        done = sum("error" not in row for row in report["scenes"])
        where = [f"Maps: {done} in {output / '*' / 'map.tif'}"]
    where += [f"Areas: {output / 'areas.csv'}", f"Report: {output / 'report.html'}"]
    terminal.show(*report["verdict"], *where)


def _print_areas(report: Json) -> None:
    from hsijax.graphics.units import area_text, area_unit
    from hsijax.metrics import percent

    classes = report["classes"]
    mapped = sum(report.get("mixtures") or (own["pixels"] for own in classes))
    columns = {"id": [own["id"] for own in classes], "class": [own["name"] for own in classes]}
    columns["pixels"] = [f"{own['pixels']:,}" for own in classes]
    columns["share %"] = [percent(own["pixels"] / max(mapped, 1)) for own in classes]
    if None not in (hectares := [own["hectares"] for own in classes]):
        unit, factor = area_unit(hectares)
        columns[unit] = [area_text(factor * area) for area in hectares]
    terminal.print_table([[*columns], *zip(*columns.values(), strict=True)], left=2)
    print()
