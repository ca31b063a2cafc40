"""The options for reading cubes and labels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

import hsijax
from hsijax.cli.common.options import given, valued


@dataclass
class CubeInputs:
    """Each field is an option of every command that takes this class."""

    variable: Annotated[
        str | None, valued("NAME", "The image's array, page or file, among several. Takes a * too.")
    ] = None
    axes: Annotated[
        str, valued("ORDER", "That array's axes: auto, bands-last, bands-first or bands-middle.")
    ] = "auto"
    nodata: Annotated[
        float | None, Option(help="The image's value for no data, in place of the file's own.")
    ] = None
    keep_flagged: Annotated[
        bool,
        Option("--keep-flagged", help="Also map pixels that are flagged as cloud or saturated."),
    ] = False
    wavelengths: Annotated[
        Path | None, Option(help="A table of band centres, with widths if known.")
    ] = None
    drop_bands: Annotated[
        str | None,
        valued("BANDS", "Leave out bands, by wavelength or by number from 1: 1340-1460nm,1-3."),
    ] = None
    encoding: Annotated[
        str | None, valued("NAME", "The code page of text files, if not UTF or Windows-1252.")
    ] = None
    dark: Annotated[Path | None, valued("FILE", "The dark scan to subtract, or none.")] = None
    white: Annotated[Path | None, valued("FILE", "The white scan to divide by, or none.")] = None

    def reader(self, method: "hsijax.Recipe | hsijax.Model | None" = None) -> "hsijax.Reader":
        """It gives labels in the form that ``method`` takes."""
        form = {"multi_label": True} if method and method.task.multi_label else {}
        return hsijax.Reader(**given(self), **form)


@dataclass
class Inputs(CubeInputs):
    class_field: Annotated[
        str | None, valued("NAME", "The attribute or column that holds the class.")
    ] = None
    layer: Annotated[
        str | None, valued("NAME", "The labels' layer or sheet, where their file holds several.")
    ] = None
    labels_variable: Annotated[
        str | None, valued("NAME", "The labels' array, where their file holds several.")
    ] = None
    coordinates: Annotated[
        str | None, valued("X,Y", "The columns of a table that place the labels.")
    ] = None
    labels_crs: Annotated[
        str | None,
        valued("CRS", "That of the labels, such as EPSG:4326; or pixels; or none, the cube's."),
    ] = None
    labels_turn: Annotated[
        str | None,
        valued(
            "TURN",
            "Turn the labels onto the cube: 0, 90, 180 or 270 (anticlockwise), flip, mirror or "
            "transpose.",
        ),
    ] = None
    labels_height: Annotated[
        float | None,
        valued(
            "METRES", "The ground's height above the ellipsoid, where only RPCs place the cube."
        ),
    ] = None
    classes: Annotated[
        Path | None, valued("FILE", "A table that names, colours and merges the labels' classes.")
    ] = None
    unlabelled: Annotated[
        list[str] | None,
        valued("VALUE", "An id, name or colour that marks no label, in place of 0. Repeatable."),
    ] = None
    min_cover: Annotated[
        float | None,
        valued("SHARE", "Multi-label: how much of a pixel a class must cover. [default: 0.1]"),
    ] = None
    min_mapped: Annotated[
        float | None,
        valued("SHARE", "Multi-label: how much of a pixel a finer map must cover. [default: 0.75]"),
    ] = None
