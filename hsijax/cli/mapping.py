"""The ending that ``demo``, ``classify`` and ``predict`` share: map, write, print the scores."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsijax.cli import terminal

if TYPE_CHECKING:
    from hsijax.pipeline import Model, Recipe
    from hsijax.scene import Labels, Scene


def fit_and_map(
    scene: "Scene",
    train: "Labels",
    recipe: "Recipe",
    output: Path,
    *,
    validation: "Labels | None" = None,
    test: "Labels | None",
    notes: list[str],
    seed: int,
    estimate: bool,
    memory: str,
    overwrite: bool,
) -> None:
    from hsijax.io.folder import output_folder
    from hsijax.pipeline import fit, predict, save
    from hsijax.progress import timed
    from hsijax.report import RESULT_NAMES, Run, write_results
    from hsijax.report.scoring import require_pixels

    used = [train] if validation is None else [train, validation]
    if test is not None:
        require_pixels(test.without(used[0]).without(used[-1]))
    terminal.cache_compilations()
    with output_folder(output, RESULT_NAMES, overwrite=overwrite) as folder:
        model = fit(
            scene,
            train,
            recipe,
            seed=seed,
            validation_labels=validation,
            estimate=estimate,
            memory=memory,
        )
        run = Run(
            terminal.command_line(),
            test,
            used,
            terminal.heard,
            notes,
            dict(model.record["seconds"]),
        )
        with timed("saving the model", run.seconds):
            save(model, folder / "model")
        report = write_results(
            folder, model, predict(model, scene, memory=memory, scratch=folder), run
        )
    _print_summary(report, output)


def only_map(
    model: "Model",
    scene: "Scene",
    output: Path,
    *,
    test: "Labels | None",
    notes: list[str],
    memory: str,
    overwrite: bool,
) -> None:
    from hsijax.io.folder import output_folder
    from hsijax.pipeline import predict, save
    from hsijax.report import RESULT_NAMES, Run, write_results

    terminal.cache_compilations()
    with output_folder(output, RESULT_NAMES, overwrite=overwrite) as folder:
        result = predict(model, scene, memory=memory, scratch=folder)
        # The copy keeps the folder whole, and the model alive when this replaces its own folder.
        save(model, folder / "model")
        report = write_results(
            folder, model, result, Run(terminal.command_line(), test, [], terminal.heard, notes)
        )
    _print_summary(report, output)


def _print_summary(report: dict[str, Any], output: Path) -> None:
    def row(title: str, scores: dict[str, Any]) -> list[str]:
        return [
            title,
            f"{100 * scores['oa']:.1f}",
            f"{100 * scores['aa']:.1f}",
            f"{scores['kappa']:.3f}",
        ]

    rows = []
    sections = {"Test pixels": report["test"]}
    if report["scene"]["fitted"]:
        sections = {"Estimate from the training labels": report["estimate"], **sections}
    for title, scores in sections.items():
        if scores:
            rows.append(row(f"{title} ({scores['pixels']:,})", scores))
            rows += [
                row(f"  {name} alone", control)
                for name, control in scores.get("controls", {}).items()
            ]
    if rows:
        terminal.print_table([["", "OA %", "AA %", "kappa"], *rows])
    print(terminal.printable(f"Map: {output / 'map.tif'}\nReport: {output / 'report.html'}"))
