"""The ending that ``demo``, ``classify`` and ``predict`` share: map, write, print the scores."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hsijax.cli.common import options, terminal
from hsijax.cli.common.options import valued
from hsijax.errors import InputError, collected_warnings, listing
from hsijax.progress import say, timed

if TYPE_CHECKING:
    from hsijax.pipeline import Model, Recipe
    from hsijax.scene import Labels, Scene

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
    memory: options.Memory = "2GB"
    envi: Annotated[
        bool, Option("--envi", help="Also write map.img, an ENVI classification file.")
    ] = False
    polygons: Annotated[
        bool, Option("--polygons", help="Also write map.gpkg, the map as polygons.")
    ] = False
    overwrite: options.Overwrite = False

    def __post_init__(self) -> None:
        from hsijax.parallel.memory import parse_memory
        from hsijax.pipeline.mapping.alignment import check_align

        parse_memory(self.memory)
        check_align(self.align)

    def map_names(self) -> tuple[str, ...]:
        from hsijax.report.folders import map_names

        return map_names(envi=self.envi, polygons=self.polygons)

    def flags(self) -> list[str]:
        """Those that shape a map, to repeat in another command."""
        asked = [f"--{name}" for name in ("unknown", "envi", "polygons") if getattr(self, name)]
        valued = [n for n in ("align", "memory") if getattr(self, n) != getattr(Delivery, n)]
        return [*asked, *(f"--{name}={getattr(self, name)}" for name in valued)]

    def check(self, recipe: "Recipe") -> None:
        """Before a fit is paid for."""
        from hsijax.pipeline.mapping.prediction import refuse_unknown

        if self.unknown and recipe.task.multi_label:
            refuse_unknown(recipe.task)


@dataclass
class Method:
    recipe: Annotated[
        str | None,
        valued("NAME_OR_FILE", "A name from `hsijax recipes`, or a TOML file. [default: auto]"),
    ] = None
    settings: options.Settings = None
    seed: options.Seed = 0
    estimate: Annotated[bool, Option(help="Estimate the accuracy from the training labels.")] = True

    def loaded(self) -> "Recipe":
        from hsijax.pipeline import DEFAULT_RECIPE, load_recipe

        return load_recipe(self.recipe or DEFAULT_RECIPE, self.settings or ())

    def fit(self, scene: Any, labels: Any, validation: Any, memory: str) -> "Model":
        from hsijax.pipeline import fit

        how: Any = {"seed": self.seed, "estimate": self.estimate, "memory": memory}
        return fit(scene, labels, self.loaded(), validation_labels=validation, **how)


def fit_and_map(
    scene: "Scene",
    used: list["Labels"],
    test: "Labels | None",
    output: Path,
    method: Method,
    delivery: Delivery,
    notes: list[str],
) -> None:
    """``used`` holds the training labels and any validation labels."""
    from hsijax.pipeline import cached
    from hsijax.report.scores import require_pixels

    scene = cached(scene, memory=1)  # one fit has no use for the pieces of a large scene
    delivery.check(method.loaded())  # a fault in the recipe comes before any in the folder
    if test is not None:
        require_pixels(test.without(used[0]).without(used[-1]))
    fitted = partial(method.fit, scene, used[0], used[1] if used[1:] else None, delivery.memory)
    deliver(fitted, scene, used, test, output, delivery, notes)


def deliver(
    get_model: Callable[[], "Model"],
    scene: "Scene",
    used: list["Labels"],
    test: "Labels | None",
    output: Path,
    delivery: Delivery,
    notes: list[str],
) -> None:
    """The folder is claimed before the model is asked for, so that a refusal costs no work."""
    from hsijax.parallel.hosts import is_leader, lead
    from hsijax.pipeline import predict, save
    from hsijax.report import Run, write_results
    from hsijax.report.cube_folders import stored_rows
    from hsijax.report.folders import MODEL, REPORT_NAMES, map_folder, to_write

    terminal.start_devices()
    how: Any = {key: getattr(delivery, key) for key in ("align", "unknown", "memory")}
    with ExitStack() as stack, collected_warnings() as heard:
        names = to_write(output, (*delivery.map_names(), *REPORT_NAMES), fits=bool(used))

        def claim() -> str:
            if cubes := stored_rows(output):
                raise InputError(
                    f"{output} holds the results of several cubes: {listing(cubes)}. Choose "
                    "another folder for those of a single cube."
                )
            return str(stack.enter_context(map_folder(output, names, overwrite=delivery.overwrite)))

        folder = Path(lead(claim))
        if not is_leader():  # it maps its share of the tiles, and the first process writes
            predict(get_model(), scene, **how)
            return
        run = Run(terminal.command_line(), test, used, heard, notes)
        run.envi, run.polygons = delivery.envi, delivery.polygons
        model = get_model()
        run.seconds |= model.record["seconds"] if used else {}
        with timed("saving the model", run.seconds):
            if MODEL in names:
                save(model, folder / MODEL)
        result = predict(model, scene, scratch=folder, **how)
        report = write_results(folder, model, result, run)
    for note in report["notes"][len({*notes}) :]:
        say(f"Note: {terminal.printable(note)}")
    if result.alignment:
        say(
            terminal.printable(
                f"The model was not fitted on {scene.name}. {result.alignment.words()}"
            )
        )
    print_scores(report, estimate=result.fitted)
    print(terminal.printable(f"Map: {output / 'map.tif'}\nReport: {output / 'report.html'}"))


def print_scores(report: dict[str, Any], *, estimate: bool) -> None:
    from hsijax.metrics import percent
    from hsijax.metrics.multi_label import TITLES, shown

    def row(title: str, scores: dict[str, Any]) -> list[str]:
        if "mixtures" in report:
            return [title, *(shown(scores[key]) for key in TITLES)]
        return [title, percent(scores["oa"]), percent(scores["aa"]), f"{scores['kappa']:.3f}"]

    rows = []
    if estimate and report["estimate"]:
        rows.append(row("Estimate", report["estimate"]))
    if test := report["test"]:
        rows.append(row(f"Test pixels ({test['pixels']:,})", test))
        rows += [row(f"  {name} alone", own) for name, own in test.get("controls", {}).items()]
    if rows:
        titles = TITLES.values() if "mixtures" in report else ("OA %", "AA %", "kappa")
        terminal.print_table([["", *titles], *rows])
    for line in report["verdict"]:
        print(line)
