import json
from pathlib import Path
from typing import Annotated

from typer import Option

from hsijax.cli.common import options
from hsijax.cli.common.inputs import Inputs
from hsijax.cli.common.terminal import print_table, show
from hsijax.errors import listing
from hsijax.manifests import Json
from hsijax.places import refuse_address


def info(
    *,
    file: Annotated[Path, options.positional("FILE", "A cube, labels or a spectral library.")],
    labels: Annotated[
        list[Path] | None,
        Option(help="Labels to count as they would train on that cube. Repeatable."),
    ] = None,
    as_json: options.AsJson = False,
    inputs: Inputs,
) -> None:
    """Show what is read and inferred from a file."""
    from hsijax.io.describe import describe_file

    refuse_address(file)
    facts = describe_file(file, labels or [], inputs.reader())
    if as_json:
        print(json.dumps(facts, indent=1))
    else:
        _print(facts)


def _print(facts: Json) -> None:
    rows = {"file": facts["file"], "format": facts["format"]}
    if facts["rows"]:
        rows |= _cube_rows(facts)
    elif facts["bands"]:
        rows["size"] = "{spectra:,} spectra x {bands:,} bands".format(**facts)
        rows["wavelengths"] = _span(facts["wavelengths"])
    else:
        rows |= {"features": f"{facts['features']:,}", "fields": ", ".join(facts["fields"]) or None}
    rows["CRS"] = facts["crs"] or "none"
    print_table([row for row in rows.items() if row[1] is not None], left=2)
    for note in dict.fromkeys([*facts["notes"], *facts.get("label_notes", [])]):
        show(f"Note: {note}")
    if classes := facts.get("classes"):
        unit = next(key for key in ("pixels", "spectra", "features") if key in classes[0])
        print(f"\nAs labels: {len(classes)} classes, {sum(c[unit] for c in classes):,} {unit}")
        counted = [unit, "left_out"][: 1 + any(c.get("left_out") for c in classes)]
        listed = [
            [c["id"], c["name"] or "", c.get("colour") or "", *(f"{c[key]:,}" for key in counted)]
            for c in classes
        ]
        print_table(
            [["id", "name", "colour", *[unit, "left out"][: len(counted)]], *listed], left=3
        )


def _span(wavelengths: list[float] | None) -> str:
    return f"{min(wavelengths):.1f} to {max(wavelengths):.1f} nm" if wavelengths else "none"


def _cube_rows(facts: Json) -> Json:
    from hsijax.bands.survey import runs

    transform = facts["transform"]
    dropped = [
        f"{runs(bands)} ({reason})" for reason, bands in facts.get("dropped_for", {}).items()
    ]
    return {
        "size": "{rows:,} rows x {cols:,} cols x {bands:,} bands of {dtype}".format(**facts),
        "wavelengths": _span(facts["wavelengths"]),
        "band names": listing(facts["band_names"] or (), 4) or None,
        "values": _values(facts),
        "dropped bands": "; ".join(dropped) or "none",
        "nodata": "none declared" if facts["nodata"] is None else facts["nodata"],
        "valid pixels": facts.get("valid_pixels") and f"{facts['valid_pixels']:,}",
        "placed by": facts["placed_by"] or "nothing",
        "transform": transform and ", ".join(f"{value + 0:.10g}" for value in transform),
        "control points": facts["ground_control_points"] or None,
    }


def _values(facts: Json) -> str:
    def term(sign: str, values: list[float] | None) -> str:
        low, high = min(values or [0]), max(values or [0])
        if low == high:
            return f" {sign} {low:.6g}" * bool(low)
        return f" {sign} ({low:.3g} to {high:.3g}, by band)"

    if facts["correction"]:
        return f"corrected with {facts['correction']} scans"
    terms = term("x", facts["scale"]) + term("+", facts["offset"])
    return f"stored{terms}" if terms else "as stored"
