import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.terminal import print_table, printable
from hsijax.errors import InputError


def info(
    *,
    file: Annotated[Path, options.positional("FILE", "A cube or a file of labels.")],
    labels: Annotated[Path | None, Option(help="Labels to show as they fall on that cube.")] = None,
    as_json: options.AsJson = False,
    inputs: Inputs,
) -> None:
    """Show what is read and inferred from a file."""
    from hsijax.io import describe
    from hsijax.io.labels.classes import LabelOptions
    from hsijax.io.labels.reading import is_raster

    if is_raster(file):
        scene = inputs.open_scene(file, shape=inputs.shape_of(labels) if labels else None)
        facts = describe.describe_scene(scene)
        if labels:
            facts |= describe.describe_labels(inputs.open_labels(labels, scene))
        elif scene.bands <= 4:
            inputs.labels_variable = inputs.variable
            with suppress(InputError):  # then it is only an image
                facts |= describe.describe_labels(inputs.open_labels(file, None))
    else:
        unlabelled = tuple(inputs.unlabelled) if inputs.unlabelled else None
        facts = describe.describe_places(
            file, LabelOptions(inputs.class_field, inputs.layer, unlabelled, inputs.encoding)
        )
    if as_json:
        print(json.dumps(facts, indent=1))
    else:
        _print(facts)


def _print(facts: dict[str, Any]) -> None:
    rows = {"file": facts["file"], "format": facts["format"]}
    if facts["bands"]:
        rows |= _cube_rows(facts)
    else:
        rows |= {"features": f"{facts['features']:,}", "fields": ", ".join(facts["fields"]) or None}
    rows["CRS"] = facts["crs"] or "none"
    print_table([row for row in rows.items() if row[1] is not None], left=2)
    for note in dict.fromkeys([*facts["notes"], *facts.get("label_notes", [])]):
        print(f"Note: {printable(note)}")
    if classes := facts.get("classes"):
        unit = "pixels" if facts["bands"] else "features"
        print(f"\nAs labels: {len(classes)} classes, {sum(c[unit] for c in classes):,} {unit}")
        listed = [
            [c["id"], c["name"] or "", c.get("colour") or "", f"{c[unit]:,}"] for c in classes
        ]
        print_table([["id", "name", "colour", unit], *listed], left=3)


def _cube_rows(facts: dict[str, Any]) -> dict[str, Any]:
    from hsijax.io.bands.survey import runs

    wavelengths, transform = facts["wavelengths"], facts["transform"]
    dropped = [
        f"{runs(bands)} ({reason})" for reason, bands in facts.get("dropped_for", {}).items()
    ]
    return {
        "size": "{rows:,} rows x {cols:,} cols x {bands:,} bands of {dtype}".format(**facts),
        "wavelengths": f"{min(wavelengths):.1f} to {max(wavelengths):.1f} nm"
        if wavelengths
        else "none",
        "dropped bands": "; ".join(dropped) or "none",
        "nodata": "none declared" if facts["nodata"] is None else facts["nodata"],
        "valid pixels": facts.get("valid_pixels") and f"{facts['valid_pixels']:,}",
        "transform": transform and ", ".join(f"{value + 0:.10g}" for value in transform),
        "control points": facts["ground_control_points"] or None,
    }
