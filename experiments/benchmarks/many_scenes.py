"""`classify` and `predict` on 39 plots of differing sizes from Indian Pines, and on 390."""

import tempfile
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely
from rasterio import Affine

import hsijax
from experiments.benchmarks.command import hsijax_command
from experiments.tables import print_header, print_row

CRS, SIDES = "EPSG:32616", range(20, 41)


def write_survey(folder: Path, count: int, seed: int) -> list[Path]:
    """Random crops side by side, and one layer with ten squares of 3 x 3 pixels on each."""
    folder.mkdir()
    scene, truth = hsijax.datasets.indian_pines()
    cube, ids, rng = scene.read(), truth.to_array(), np.random.default_rng(seed)
    plots, boxes, classes = [folder / f"plot{k}.tif" for k in range(count)], [], []
    for k, path in enumerate(plots):
        rows, cols = shape = rng.choice(SIDES, size=2)
        top, left = rng.integers(145 - shape)
        part = hsijax.Window(top, left, rows, cols).slices
        grid = Affine(1, 0, 500_000 + 100 * k, 0, -1, 4_000_000)
        with rasterio.open(path, "w", "GTiff", cols, rows, 200, CRS, grid, "float32") as file:
            file.write(np.moveaxis(cube[part] + rng.normal(size=(rows, cols, 200)), 2, 0))
        for row, col in 4 * np.transpose(np.divmod(rng.permutation(25)[:10], 5)):
            boxes.append(shapely.box(*grid @ (col, row), *grid @ (col + 3, row + 3)))
            classes.append(1 + ids[part][row + 1, col + 1])
    layer = shapely.to_wkb(boxes), [np.array(classes)], ["class"]
    pyogrio.raw.write(folder / "labels.gpkg", *layer, geometry_type="Polygon", crs=CRS)
    return plots


def main(folder: Path) -> None:
    print_header("Command", "Plots", "Seconds", "Seconds a plot", "Peak, GB")
    for count in (39, 390):
        own, new = folder / str(count), folder / f"new-{count}"
        labelled = *write_survey(own, count, seed=0), "--labels", own / "labels.gpkg"
        commands = {
            "classify": (*labelled, "-o", own / "out", "--overwrite"),
            "predict": (
                own / "out",
                *write_survey(new, count, seed=1),
                "-o",
                new / "out",
                "--overwrite",
            ),
        }
        for name, words in commands.items():
            hsijax_command(name, *words)  # fills the compilation cache
            seconds, gigabytes = hsijax_command(name, *words)
            print_row(f"`{name}`", count, seconds, seconds / count, gigabytes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
