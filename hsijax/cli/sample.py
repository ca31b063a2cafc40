import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

import hsijax
from hsijax.cli.common import options
from hsijax.cli.common.options import valued
from hsijax.cli.common.terminal import print_table, show


def sample(
    *,
    class_map: Annotated[Path, options.positional("MAP", "From any program: a band of class ids.")],
    output: Annotated[Path, valued("FILE", "The sample: a .csv or a .gpkg.", "--output", "-o")],
    points: Annotated[
        int, Option(help="How many to draw. 300 give OA to about 5 points.", min=1, metavar="N")
    ] = 300,
    seed: options.Seed = 0,
    variable: Annotated[str | None, valued("NAME", "The map's array, among several.")] = None,
    nodata: Annotated[
        float | None, Option(help="The map's value for no data, in place of the file's own.")
    ] = None,
    unlabelled: Annotated[
        list[float] | None, valued("VALUE", "A value that is no class, in place of 0. Repeatable.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Draw a stratified random sample of a map, to check.

    No point is a training pixel. Fill in the column `class`. `hsijax evaluate` then gives the map's
    accuracy and each class's area, with intervals. Example:

    hsijax sample results/map.tif --points 300 -o check.gpkg
    """
    from hsijax.assessment.sample_file import check_target
    from hsijax.io.labels.label_reader import read_map

    check_target(output, overwrite=overwrite)
    grid = read_map(class_map, variable=variable, nodata=nodata)
    drawn = hsijax.assessment.draw_sample(grid, points, seed=seed, unlabelled=unlabelled or None)
    hsijax.assessment.write_sample(output, drawn, grid, overwrite=overwrite)
    rows = [
        [k, grid.class_names.get(k, f"class {k}"), f"{size:,}", f"{(drawn.strata == k).sum():,}"]
        for k, size in drawn.sizes.items()
    ]
    print_table([["id", "class", "pixels", "points"], *rows], left=2)
    command = shlex.join(["hsijax", "evaluate", str(class_map), "--truth", str(output)])
    advice = "Fill in `class` with what truly is at each point, by id or name, and move no point."
    show(f"\nSample: {output}", f"{advice} Then:", f"{command} -o evaluation")
