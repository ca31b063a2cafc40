"""Whole commands with `auto` against a forest, in the order in which a new user meets them."""

import json
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import hsijax
from experiments.benchmarks import forest
from experiments.benchmarks.command import hsijax_command, python_process
from experiments.benchmarks.large_scene import write_labels, write_repeats
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row
from hsijax.splits import per_class

_RUNS = {
    "Indian Pines, with an empty cache": "whole",
    "Then a crop of 121 x 138, with 10 labels a class": "crop",
    "Then a flight line of 3,625 x 580 x 200": "line",
    "Then another, of 3,480 x 580": "other",
    "Then the first with its labels spread along it": "spread",
}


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


def main(folder: Path) -> None:
    write_inputs(folder)
    found = defaultdict(list)
    for turn in range(3):
        for title, name in _RUNS.items():
            cube, labels = folder / f"{name}.img", folder / f"{name}.csv"
            peer = python_process(forest.__file__, cube, labels, folder / "forest.tif").usage
            words = "--labels", labels, "-o", folder / name, "--overwrite"
            own = hsijax_command("classify", cube, *words, cache=folder / f"cache {turn}")
            found[title].append((peer.seconds, own.seconds, own.seconds / peer.seconds, own[1]))
    print_header("Run", "Forest, s", "hsijax, s", "Over the forest's", "Peak, GB")
    for title, rows in found.items():
        print_row(title, *np.median(rows, axis=0))

    seconds = json.loads((folder / "other/report.json").read_text())["seconds"]
    (read,) = alternate((folder / "other.img").read_bytes)
    print(f"\nThe last line's steps: {seconds}\nA plain read of its file takes {read:.2f} s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
