"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Cube = Annotated[
    Path,
    Argument(help="The image: ENVI, GeoTIFF, MATLAB, HDF5, NetCDF or NumPy.", show_default=False),
]
Output = Annotated[
    Path, Option("--output", "-o", help="The folder for the results.", metavar="DIR")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results in the folder.")]
RecipeName = Annotated[
    str | None,
    Option(
        "--recipe", help="A name from `hsijax recipes`, or a TOML file.", metavar="NAME_OR_FILE"
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set", help="Change the recipe, as in smoother.sigma=2. Repeatable.", metavar="KEY=VALUE"
    ),
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Memory = Annotated[str, Option(help="The memory to stay within, such as 500MB.", metavar="SIZE")]
Estimate = Annotated[bool, Option(help="Estimate the accuracy from the training labels.")]
TestLabels = Annotated[Path | None, Option(help="Labels that score the map, and do nothing else.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]

Variable = Annotated[
    str | None, Option(help="The cube's array, where its file holds several.", metavar="NAME")
]
Axes = Annotated[
    str,
    Option(
        help="Where such an array has its bands: auto, bands-last, bands-first or bands-middle.",
        metavar="ORDER",
    ),
]
Nodata = Annotated[
    float | None, Option(help="The cube's value for no data, in place of the file's own.")
]
LabelsVariable = Annotated[
    str | None, Option(help="The labels' array, where their file holds several.", metavar="NAME")
]
Unlabelled = Annotated[
    list[float] | None,
    Option(
        help="A value that marks no label. It replaces 0, which then is a class. Repeatable.",
        metavar="VALUE",
    ),
]
