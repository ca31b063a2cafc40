"""Reading each layout by tiles, against its library's single read; placing points on a swath."""

import re
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rasterio import Affine

import hsijax
from experiments.benchmarks import layouts
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row
from hsijax.io.ground.pixel_positions import to_pixels

GRID = Affine(30, 0, 400_000, 0, -30, 5_800_000)
TILE = 512  # about the side of those that `auto` reads within the default memory


def cube_of(rows: int, cols: int, bands: int) -> layouts.Cube:
    """Indian Pines repeated, with noise so that the repeats do not compress."""
    pines = hsijax.datasets.indian_pines()[0].read()[..., :bands].astype(np.uint16)
    values = np.pad(pines, ((0, max(rows - 145, 0)), (0, cols - 145), (0, 0)), "wrap")[:rows]
    values += np.random.default_rng(0).integers(8, size=values.shape, dtype=np.uint16)
    return layouts.Cube(values, np.linspace(400, 2400, bands).round(1), GRID)


def by_tiles(scene: hsijax.Scene) -> None:
    for window in scene.window.blocks(TILE, TILE):
        scene.read(window)


def as_cube(arrays: Any, side: int) -> None:
    """What is left to do after the library's read: float32, with the bands last."""
    arrays = [np.atleast_3d(array) for array in (arrays if isinstance(arrays, list) else [arrays])]
    planes = [np.moveaxis(a, [n != side for n in a.shape].index(True), 0) for a in arrays]
    stacked = np.concatenate(planes) if len(planes) > 1 else planes[0]
    np.ascontiguousarray(np.moveaxis(stacked, 0, 2), np.float32)


def peak_of_reading(path: Path) -> float:
    """In MB, of a process that does nothing else, and has not imported JAX."""
    program = (
        "import sys, hsijax\n"
        "scene = hsijax.read_scene(sys.argv[1])\n"
        f"for window in scene.window.blocks({TILE}, {TILE}): scene.read(window)\n"
        "print(open('/proc/self/status').read())"
    )
    status = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1000


def measure(name: str) -> None:
    write, most = layouts.LAYOUTS[name], layouts.MOST_BANDS.get(name)
    side, bands = (3000, most) if most else (1000, 200)
    with tempfile.TemporaryDirectory() as folder:
        written = write(Path(folder), cube_of(side, side, bands))
        # Opening counts, but for an archive, which the library does not have to unpack.
        kept = hsijax.read_scene(written.path) if written.path.suffix == ".zip" else None
        theirs, converted, ours = alternate(
            lambda: len(written.library()) and None,
            lambda: as_cube(written.library(), side),
            lambda: by_tiles(kept or hsijax.read_scene(written.path)),
            repeats=5,
        )
    peaks = []
    width = 2000 if most else 1000
    for rows in (width, 10 * width):
        with tempfile.TemporaryDirectory() as folder:
            written = write(Path(folder), cube_of(rows, width, most or 50))
            peaks.append(peak_of_reading(written.path))
    ratios = theirs / ours, converted / ours
    figures = (f"{value:.2f}" for value in (theirs, ours, *ratios))
    print_row(name, *figures, f"{peaks[0]:.0f}", f"{peaks[1] / peaks[0]:.2f}")


def placing(folder: Path) -> None:
    cube = cube_of(1280, 1242, 5)
    swath, grid = layouts.emit(folder, cube).path, layouts.neon(folder, cube).path
    flat = np.random.default_rng(0).choice(1280 * 1242, 100_000, replace=False)
    points = cube.degrees().reshape(2, -1).T[flat]
    table, columns = folder / "points.csv", np.column_stack([points, 1 + flat % 5])
    np.savetxt(table, columns, ["%.7f", "%.7f", "%d"], ",", header="lon,lat,class")

    def labels(path: Path) -> None:
        found = hsijax.read_labels(table, hsijax.read_scene(path))
        assert np.array_equal(found.flat, np.sort(flat))

    def pixels(path: Path) -> None:
        to_pixels("the points", points, "EPSG:4326", hsijax.read_scene(path))

    print_header("100,000 points on 1,280 x 1,242", "On a grid, s", "On a swath, s", "Ratio")
    for title, work in {"From a CSV to labels": labels, "From degrees to pixels": pixels}.items():
        regular, bent = alternate(partial(work, grid), partial(work, swath), repeats=5)
        print_row(title, f"{regular:.2f}", f"{bent:.2f}", f"{bent / regular:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    speeds = "Speed against it", "Against it and NumPy"
    print_header(
        "Layout", "Library, s", "By tiles, s", *speeds, "Peak, MB", "At ten times the rows"
    )
    for layout in sys.argv[1:] or layouts.LAYOUTS:
        measure(layout)
    with tempfile.TemporaryDirectory() as temporary:
        placing(Path(temporary))
