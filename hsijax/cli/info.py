import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.terminal import print_table, printable
from hsijax.errors import InputError, collected_warnings, listing


def info(
    *,
    file: Annotated[Path, options.positional("FILE", "A cube or a file of labels.")],
    labels: Annotated[
        list[Path] | None, Option(help="Labels to show as they fall on that cube. Repeatable.")
    ] = None,
    as_json: options.AsJson = False,
    inputs: Inputs,
) -> None:
    """Show what is read and inferred from a file."""
    from hsijax.io.files.archives import unpacked
    from hsijax.places import refuse_address

    refuse_address(file)
    with collected_warnings() as heard, unpacked(file):  # an archive is unpacked only once
        facts = _facts(file, labels, inputs)
    if as_json:
        print(json.dumps(facts | {"warnings": heard}, indent=1))
    else:
        _print(facts)


def _facts(file: Path, labels: list[Path] | None, inputs: Inputs) -> dict[str, Any]:
    from hsijax.io import describe
    from hsijax.io.labels.label_reader import is_raster
    from hsijax.scene.classes import LabelOptions
    from hsijax.scene.identity import united

    if not labels and not is_raster(file):
        unlabelled = tuple(inputs.unlabelled) if inputs.unlabelled else (0,)
        options = LabelOptions(inputs.class_field, inputs.layer, unlabelled, inputs.encoding)
        return describe.describe_places(file, options._replace(coordinates=inputs.coordinates))
    scene = inputs.open_scene(file, shape=inputs.shape_of(labels[0]) if labels else None)
    facts = describe.describe_scene(scene)
    if labels:
        inputs.check_use(labels)
        facts |= describe.describe_labels(united([inputs.open_labels(p, scene) for p in labels]))
    elif scene.bands == 1 or (scene.bands <= 4 and not scene.format.endswith(("files", "pages"))):
        inputs.labels_variable = inputs.variable
        try:
            facts |= describe.describe_labels(inputs.open_labels(file, None))
        except InputError as error:  # it is only an image, or a mask with a doubtful background
            facts["notes"] += [str(error)] * ("give --unlabelled" in str(error))
    return facts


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
    from hsijax.bands.survey import runs

    wavelengths, transform = facts["wavelengths"], facts["transform"]
    dropped = [
        f"{runs(bands)} ({reason})" for reason, bands in facts.get("dropped_for", {}).items()
    ]
    return {
        "size": "{rows:,} rows x {cols:,} cols x {bands:,} bands of {dtype}".format(**facts),
        "wavelengths": f"{min(wavelengths):.1f} to {max(wavelengths):.1f} nm"
        if wavelengths
        else "none",
        "band names": listing(facts["band_names"] or (), 4) or None,
        "values": _values(facts),
        "dropped bands": "; ".join(dropped) or "none",
        "nodata": "none declared" if facts["nodata"] is None else facts["nodata"],
        "valid pixels": facts.get("valid_pixels") and f"{facts['valid_pixels']:,}",
        "placed by": facts["placed_by"] or "nothing",
        "transform": transform and ", ".join(f"{value + 0:.10g}" for value in transform),
        "control points": facts["ground_control_points"] or None,
    }


def _values(facts: dict[str, Any]) -> str:
    def term(sign: str, values: list[float] | None) -> str:
        low, high = min(values or [0]), max(values or [0])
        if low == high:
            return f" {sign} {low:.6g}" * bool(low)
        return f" {sign} ({low:.3g} to {high:.3g}, by band)"

    if facts["correction"]:
        return f"corrected with {facts['correction']} scans"
    terms = term("x", facts["scale"]) + term("+", facts["offset"])
    return f"stored{terms}" if terms else "as stored"
