"""Twenty refits of Indian Pines, each with more labels, against the last release and a forest."""

import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import hsijax
from experiments.benchmarks import forest, release
from experiments.benchmarks.command import python_process
from experiments.benchmarks.timing import timed
from experiments.tables import print_header, print_row

_IN_A_PROCESS = """
import json, sys
from experiments.benchmarks.refits import series
json.dump(series({}, {}), sys.stderr)
"""
compilations: list[str] = []


def listen(event: str, *_: Any, **__: Any) -> None:
    if event.endswith("backend_compile_duration"):
        compilations.append(event)


def refit(scene: hsijax.Scene, labels: hsijax.Labels, estimate: bool) -> np.ndarray:
    return hsijax.predict(hsijax.fit(scene, labels, estimate=estimate), scene).classes


def by_forest(cube: np.ndarray, labels: hsijax.Labels) -> np.ndarray:
    trees = forest.fitted(cube[labels.rows, labels.cols], labels.ids)
    return trees.predict(cube.reshape(-1, cube.shape[-1]))


def series(first: int, estimate: bool) -> list[float]:
    """The labels at the start and the end, median seconds of each side, and refits that compile."""
    jax.monitoring.register_event_duration_secs_listener(listen)
    whole, truth = hsijax.datasets.indian_pines()
    scene = hsijax.cached(cube := whole.read())
    train = hsijax.splits.per_class(truth, first, seed=1000).train
    more, rows = np.random.default_rng(0).permutation(truth.without(train).flat), []
    refit(scene, train, estimate)
    for turn in range(1, 21):
        labels = truth.take(np.isin(truth.flat, [*train.flat, *more[: 7 * turn]]))
        compilations.clear()
        own = timed(partial(refit, scene, labels, estimate))[0]
        rows.append((timed(partial(by_forest, cube, labels))[0], own, bool(compilations)))
    return [len(train), len(labels), *np.median(rows, axis=0)[:2], sum(row[2] for row in rows)]


def main(folder: Path) -> None:
    sides, seconds = (
        release.environments(folder),
        ("Forest, s", f"{release.COMMIT}, s", "hsijax, s"),
    )
    ratios = "Times as fast", "Over the forest's"
    print_header("Labels, first and last", "Estimate", *seconds, *ratios, "Refits that compile")
    for first, estimate in ((5, False), (15, False), (15, True)):
        code = _IN_A_PROCESS.format(first, estimate)
        old, new = (json.loads(python_process("-Wignore", "-c", code, **s).errors) for s in sides)
        start, end, theirs, ours, compiling = new
        found = theirs, old[3], ours, old[3] / ours, ours / theirs, compiling
        print_row(f"{start} to {end}", "yes" if estimate else "no", *found)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
