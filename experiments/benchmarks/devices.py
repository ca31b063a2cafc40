"""On CPU devices: the bytes that a sweep moves, and the work of a prediction on eight of them."""

import re
import tempfile
from pathlib import Path

import numpy as np

import hsijax
from experiments.benchmarks.command import hsijax_process
from experiments.tables import print_header, print_row, unfiltered

MAP_BYTES = 145 * 145 * 16 * 4


def uploads(folder: Path) -> None:
    """From JAX's own log of transfers. It gives no size for the scalars of a repeated call."""

    def moved(trials: int) -> np.ndarray:
        options = "--recipe", "ss-mlp-crf", "--validation-per-class", 35, "--trials", trials
        forced = {"HSIJAX_ACCELERATOR_PATH": "1", "JAX_TRANSFER_GUARD": "log_explicit"}
        words = "sweep", "indian-pines", *options, "-o", folder / f"sweep-{trials}"
        log = hsijax_process(*words, **forced).errors
        arrays = re.findall(r"host-to-device.*?ShapedArray\((\w+)\[([\d,]*)\]", log)
        sizes = (np.dtype(kind).itemsize * np.prod(sides(shape)) for kind, shape in arrays)
        return np.array([sum(sizes), log.count("host-to-device") - len(arrays)])

    def sides(text: str) -> list[int]:
        return [int(side) for side in text.split(",") if side]

    few, more = moved(2), moved(6)
    each = (more - few) / 4
    print_header("Once, MB", "For each trial, kB", "Maps", "Transfers of no stated size")
    print_row((few - 2 * each)[0] / 1e6, each[0] / 1e3, f"{each[0] / MAP_BYTES:.3f}", each[1])


def prediction(folder: Path) -> None:
    scene, truth = hsijax.datasets.indian_pines()
    train, *_ = hsijax.splits.per_class(truth, 15)
    hsijax.save(hsijax.fit(scene, train, unfiltered("susa"), estimate=False), folder / "model")
    np.save(folder / "cube.npy", np.tile(scene.read().astype(np.int16), (12, 5, 1))[:, :700])

    def mapped(count: int) -> tuple[float, ...]:
        words = "predict", folder / "model", folder / "cube.npy", "-o", folder / "map"
        cache = tempfile.mkdtemp(dir=folder)  # an empty one, so that compiling counts
        done = hsijax_process(*words, "--overwrite", JAX_NUM_CPU_DEVICES=count, HSIJAX_CACHE=cache)
        return done.cpu_seconds, *done.usage

    one, eight = np.median([(mapped(1), mapped(8)) for _ in range(3)], axis=0)
    print_header("susa on 1740 x 700", "CPU seconds", "Seconds", "Peak, GB")
    for name, figures in {"One device": one, "Eight": eight, "Ratio": eight / one}.items():
        print_row(name, *figures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        uploads(Path(name))
        prediction(Path(name))
