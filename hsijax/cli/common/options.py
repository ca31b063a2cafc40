"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.models import ArgumentInfo, OptionInfo


def given(group: Any) -> dict[str, Any]:
    """The options of a dataclass that differ from their defaults."""
    return {k: value for k, value in vars(group).items() if value != getattr(type(group), k)}


def valued(metavar: str, text: str, *flags: str) -> OptionInfo:
    """An option that takes a value, which its help calls ``metavar``."""
    return Option(*flags, help=text, metavar=metavar)


def positional(metavar: str, text: str) -> ArgumentInfo:
    """An argument that is known by its place."""
    return Argument(help=text, metavar=metavar, show_default=False)


_FORMATS = "ENVI, GeoTIFF, MATLAB, HDF5, NetCDF, NumPy, Zarr, a sensor's product, or a folder"
Cubes = Annotated[list[Path], positional("CUBE...", f"One image or several: {_FORMATS}.")]
Output = Annotated[Path, valued("DIR", "The folder for the results.", "--output", "-o")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results in the folder.")]
Transductive = Annotated[
    bool,
    Option(
        "--transductive",
        help="For a folder of chips: let the test chips' spectra join the statistics that need no "
        "labels.",
    ),
]
Settings = Annotated[
    list[str] | None,
    valued("KEY=VALUE", "Change the recipe, as in fitting.folds=3. Repeatable.", "--set"),
]
Seed = Annotated[
    int, Option(help="On one CPU, a seed repeats the result.", min=0, max=2**32 - 1, metavar="N")
]
Memory = Annotated[str, valued("SIZE", "The memory to stay within, such as 1GB.")]
TestLabels = Annotated[
    list[Path] | None, Option(help="Labels that score the map, and do nothing else. Repeatable.")
]
PixelSize = Annotated[
    str | None, valued("SIZE", "For the areas of a scan with no place: a pixel's side, as 0.3mm.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


@dataclass
class Hosts:
    distributed: Annotated[
        bool, Option("--distributed", help="Join the other processes of a TPU pod or Slurm job.")
    ] = False
    coordinator: Annotated[
        str | None, valued("HOST:PORT", "Or join them by hand, at process 0.")
    ] = None
    processes: Annotated[int | None, valued("N", "How many there are.")] = None
    process_id: Annotated[int | None, valued("K", "This one's, from 0.")] = None

    def join(self) -> None:
        from hsijax.parallel.hosts import join_hosts

        by_hand = self.coordinator, self.processes, self.process_id
        if self.distributed or any(value is not None for value in by_hand):
            join_hosts(*by_hand)
