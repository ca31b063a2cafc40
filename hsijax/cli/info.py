import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from hsijax.cli import options
from hsijax.cli.terminal import print_table, printable
from hsijax.errors import InputError


def info(
    file: Annotated[Path, Argument(help="A cube or a file of labels.", show_default=False)],
    as_json: options.AsJson = False,
    variable: options.Variable = None,
    axes: options.Axes = "auto",
    nodata: options.Nodata = None,
    unlabelled: options.Unlabelled = None,
) -> None:
    """Show what hsijax understands of a file, and what it had to infer."""
    from hsijax.io import read_labels, read_scene
    from hsijax.io.describe import describe_labels, describe_scene

    scene = read_scene(file, variable=variable, axes=axes, nodata=nodata)  # type: ignore[arg-type]
    facts = describe_scene(scene)
    if scene.bands == 1:
        with suppress(InputError):  # then it is an image of one band
            facts |= describe_labels(
                read_labels(file, variable=variable, unlabelled=unlabelled or None)
            )
    if as_json:
        print(json.dumps(facts, indent=1))
    else:
        _print(facts)


def _print(facts: dict[str, Any]) -> None:
    from hsijax.io.bands import runs

    wavelengths, transform = facts.get("wavelengths"), facts.get("transform")
    dropped = [
        f"{runs(bands)} ({reason})" for reason, bands in facts.get("dropped_for", {}).items()
    ]
    rows = {
        "file": facts["file"],
        "format": facts["format"],
        "size": "{rows:,} rows x {cols:,} cols x {bands:,} bands of {dtype}".format(**facts),
        "wavelengths": f"{min(wavelengths):.1f} to {max(wavelengths):.1f} nm"
        if wavelengths
        else "none",
        "dropped bands": "; ".join(dropped) or "none",
        "nodata": "none declared" if facts["nodata"] is None else facts["nodata"],
        "valid pixels": facts.get("valid_pixels") and f"{facts['valid_pixels']:,}",
        "CRS": facts["crs"] or "none",
        "transform": transform and ", ".join(f"{value + 0:.10g}" for value in transform),
        "control points": facts["ground_control_points"] or None,
    }
    print_table([row for row in rows.items() if row[1] is not None], left=2)
    for note in facts["notes"]:
        print(f"Note: {printable(note)}")
    if classes := facts.get("classes"):
        print(f"\nAs labels: {len(classes)} classes, {facts['labelled_pixels']:,} pixels")
        listed = [
            [c["id"], c["name"] or "", c["colour"] or "", f"{c['pixels']:,}"] for c in classes
        ]
        print_table([["id", "name", "colour", "pixels"], *listed], left=3)
