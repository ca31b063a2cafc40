"""`auto` on Indian Pines repeated to 3.4 GB, and to a tenth of that. Needs 6 GB of disk."""

import json
import tempfile
from pathlib import Path

import numpy as np

import hsijax
from experiments.benchmarks.command import hsijax_command
from experiments.benchmarks.timing import alternate
from experiments.tables import print_header, print_row


def write_repeats(path: Path, cube: np.ndarray, down: int, across: int) -> int:
    """An ENVI cube, interleaved by line. Returns its pixels."""
    rows, cols, bands = cube.shape
    strip = np.tile(cube.astype("<u2"), (1, across, 1)).transpose(0, 2, 1).tobytes()
    with path.with_suffix(".img").open("wb") as file:
        for _ in range(down):
            file.write(strip)
    size = f"samples = {cols * across}\nlines = {rows * down}\nbands = {bands}"
    path.write_text(f"ENVI\n{size}\ndata type = 12\ninterleave = bil\nbyte order = 0\n")
    return rows * down * cols * across


def write_labels(path: Path, labels: hsijax.Labels) -> Path:
    table = np.stack([labels.rows, labels.cols, labels.ids], axis=1)
    np.savetxt(path, table, "%d", ",", header="row,col,class")
    return path


def main(folder: Path) -> None:
    scene, truth = hsijax.datasets.indian_pines()
    train, _, test = hsijax.splits.per_class(truth, 15)
    labels = write_labels(folder / "labels.csv", train)
    repeats = {"small": (5, 8), "large": (20, 20)}
    pixels = {
        name: write_repeats(folder / f"{name}.hdr", scene.read(), *n) for name, n in repeats.items()
    }

    def classify(name: str, memory: str) -> tuple[float, float]:
        options = "--labels", labels, "--memory", memory, "-o", folder / name, "--overwrite"
        return hsijax_command("classify", folder / f"{name}.hdr", *options)

    classify("small", "2GB")  # fills the compilation cache, as far as shapes are shared
    print_header(
        "Cube", "--memory", "Seconds", "Peak, GB", "Pixels a second, file to file", "OA far away"
    )
    for name, memory in (("small", "2GB"), ("large", "1GB"), ("large", "2GB")):
        usage = classify(name, memory)
        seconds = json.loads((folder / name / "report.json").read_text())["seconds"]
        down, across = (145 * (count - 2) for count in repeats[name])
        mapped = hsijax.read_scene(folder / name / "map.tif").read_pixels(
            test.rows + down, test.cols + across
        )
        rate = pixels[name] / (seconds["mapping"] + seconds["writing"])
        print_row(name, memory, *usage, f"{rate:,.0f}", 100 * np.mean(mapped[:, 0] == test.ids))

    model, held = hsijax.load(folder / "small"), hsijax.read_scene(folder / "small.hdr").read()
    whole = hsijax.predict(model, held, memory="20GB").classes
    (seconds,) = alternate(lambda: hsijax.predict(model, held, memory="20GB").classes)
    tiled = hsijax.read_scene(folder / "small" / "map.tif").read()[..., 0]
    print(
        f"\nThe small cube held in memory, as one tile: {pixels['small'] / seconds:,.0f} pixels a "
        f"second."
    )
    print(f"Its tiled map agrees on {100 * np.mean(tiled == whole):.3f} % of the pixels.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
