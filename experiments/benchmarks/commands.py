"""Whole commands with `auto`, against the last release and against a forest.

They run in the order in which a new user meets them, on a compilation cache that starts empty.
"""

import json
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import pyogrio
import rasterio
import shapely

import hsijax
from experiments.benchmarks import forest, release
from experiments.benchmarks.command import hsijax_process, python_process
from experiments.benchmarks.large_scene import write_labels, write_repeats
from experiments.benchmarks.many_scenes import CRS, write_survey
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row
from hsijax.splits import per_class

_CLASSIFIED = {
    "Indian Pines, with an empty cache": "whole",
    "Then a crop of 121 x 138, with 10 labels a class": "crop",
    "Then a flight line of 3,625 x 580 x 200": "line",
    "Then another, of 3,480 x 580": "other",
    "Then the first with its labels spread along it": "spread",
    "Then 100,000 labels on 480 x 480 x 30": "many",
}
_BURN_ALL = """
import sys, pyogrio, rasterio.features, shapely
*_, shapes, (ids,) = pyogrio.raw.read(sys.argv[2])
with rasterio.open(sys.argv[1]) as cube:
    pairs = zip(shapely.from_wkb(shapes), ids)
    rasterio.features.rasterize(pairs, cube.shape, transform=cube.transform, dtype="uint8")
"""


class Run(NamedTuple):
    title: str
    peer: tuple[object, ...]  # Python's arguments
    words: tuple[object, ...]  # hsijax's. Each side runs in a folder of its own.


def write_inputs(folder: Path) -> None:
    scene, truth = hsijax.datasets.indian_pines()
    cube, crop = scene.read(), hsijax.Window(12, 4, 121, 138)
    for name, down, across, count in (
        ("whole", 1, 1, 15),
        ("line", 25, 4, 15),
        ("other", 24, 4, 14),
    ):
        write_repeats(folder / f"{name}.hdr", cube, down, across)
        write_labels(folder / f"{name}.csv", per_class(truth, count, seed=1000).train)
    write_repeats(folder / "spread.hdr", cube, 25, 4)
    train, rng = per_class(truth, 15, seed=1000).train, np.random.default_rng(0)
    rows, cols = (145 * rng.integers(repeats, size=len(train)) for repeats in (25, 4))
    spread = np.zeros((3625, 580), int)
    spread[train.rows + rows, train.cols + cols] = train.ids
    write_labels(folder / "spread.csv", hsijax.Labels.from_array(spread))
    write_repeats(folder / "crop.hdr", cube[crop.slices], 1, 1)
    write_labels(folder / "crop.csv", per_class(truth.within(crop), 10, seed=1000).train)

    large = np.tile(cube[..., 10:190:6], (4, 4, 1))[:480, :480]
    write_repeats(folder / "many.hdr", large + rng.integers(20, size=large.shape), 1, 1)
    fields = hsijax.Labels.from_array(np.tile(truth.to_array(), (4, 4))[:480, :480])
    write_labels(folder / "many.csv", fields.take(np.arange(100_000)))

    grid = rasterio.Affine(1, 0, 500_000, 0, -1, 4_000_000)
    with rasterio.open(
        folder / "wood.tif", "w", "GTiff", 1000, 1000, 3, CRS, grid, "uint16"
    ) as file:
        file.write(rng.integers(1000, size=(3, 1000, 1000)))
    rows, cols = 4 * np.array(np.divmod(np.arange(50_000), 250)) + rng.uniform(
        1.7, 2.3, (2, 50_000)
    )
    crowns = shapely.buffer(shapely.points(*grid @ (cols, rows)), 1.6, quad_segs=2)
    layer = shapely.to_wkb(crowns), [rng.integers(1, 9, 50_000)], ["class"]
    pyogrio.raw.write(folder / "crowns.gpkg", *layer, geometry_type="Polygon", crs=CRS)

    write_survey(folder / "plots", 390, seed=1)
    joblib.dump(forest.fitted(cube[train.rows, train.cols], train.ids), folder / "forest.joblib")


def runs_in(folder: Path) -> list[Run]:
    def classified(title: str, name: str) -> Run:
        cube, labels = folder / f"{name}.img", folder / f"{name}.csv"
        peer = forest.__file__, "classify", cube, labels, folder / "forest.tif"
        return Run(title, peer, ("classify", cube, "--labels", labels, "-o", name))

    plots, wood = sorted(folder.glob("plots/*.tif")), folder / "wood.tif"
    return [
        *map(classified, _CLASSIFIED, _CLASSIFIED.values()),
        Run(
            "Then `predict` on 390 plots",
            (forest.__file__, "predict", folder / "forest.joblib", folder, *plots),
            ("predict", "whole/model", *plots, "-o", "plots"),
        ),
        Run(
            "`info` on 50,000 polygons",
            ("-c", _BURN_ALL, wood, folder / "crowns.gpkg"),
            ("info", wood, "--labels", folder / "crowns.gpkg"),
        ),
    ]


def main(folder: Path) -> None:
    write_inputs(folder)
    found, sides = defaultdict(list), release.environments(folder)
    for turn in range(3):
        for title, peer, words in runs_in(folder):
            forest_s, used = python_process(*peer).usage.seconds, []
            for side, environment in enumerate(sides):
                (work := folder / f"turn {turn}, side {side}").mkdir(exist_ok=True)
                own = hsijax_process(*words, cwd=work, HSIJAX_CACHE=work / "cache", **environment)
                used.append(own.usage)
            (old_s, _), (new_s, peak) = used
            found[title].append((forest_s, old_s, new_s, old_s / new_s, new_s / forest_s, peak))
    seconds = "Forest, s", f"{release.COMMIT}, s", "hsijax, s"
    print_header("Run", *seconds, "Times as fast", "Over the forest's", "Peak, GB")
    for title, rows in found.items():
        print_row(title, *np.median(rows, axis=0))

    for name in ("whole", "crop", "other", "many"):
        print(f"\n{name}: {json.loads((work / name / 'report.json').read_text())['seconds']}")
    (read,) = alternate((folder / "other.img").read_bytes)
    print(f"\nA plain read of the second line's file takes {read:.2f} s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
