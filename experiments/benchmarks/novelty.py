"""The time that novelty and suggestions add to `classify`, on Indian Pines and on 40 repeats."""

import json
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import hsijax
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.large_scene import write_repeats
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row
from hsijax.report.areas import PixelAreas
from hsijax.report.rasters import write_rasters


def main(folder: Path) -> None:
    scene, truth = hsijax.datasets.indian_pines()
    train, labels = hsijax.splits.per_class(truth, 15).train, folder / "labels.csv"
    points = np.stack([train.rows, train.cols, train.ids], axis=1)
    np.savetxt(labels, points, "%d", ",", header="row,col,class")
    cube, output = folder / "cube.hdr", folder / "results"

    def mapped(model: hsijax.Model) -> None:
        result = hsijax.predict(model, hsijax.read_scene(cube))
        write_rasters(folder, result, PixelAreas(result.scene))

    print_header(
        "Pixels", "Whole command, s", "Reference pixels", "Novelty", "Suggestions", "Added, %"
    )
    for repeats in ((1, 1), (5, 8)):
        pixels = write_repeats(cube, scene.read(), *repeats)
        words = "classify", cube, "--labels", labels, "-o", output, "--overwrite"
        whole = min(hsijax_command(*words).seconds for _ in range(3))
        steps, model = (
            json.loads((output / "report.json").read_text()),
            hsijax.load(output / "model"),
        )
        runs = [partial(mapped, own) for own in (model, replace(model, exemplars=None))]
        for run in runs:
            run()
        judged, plain = alternate(*runs)
        added = steps["seconds"]["reference pixels"], judged - plain, steps["seconds"]["suggesting"]
        print_row(f"{pixels:,}", whole, *added, 100 * sum(added) / (whole - sum(added)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
