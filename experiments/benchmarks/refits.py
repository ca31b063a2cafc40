"""Twenty refits of Indian Pines in one process, each with more labels, against a forest."""

from functools import partial
from typing import Any

import jax
import numpy as np

import hsijax
from experiments.benchmarks import forest
from experiments.benchmarks.timing import timed
from experiments.tables import print_header, print_row

compilations: list[str] = []


def listen(event: str, *_: Any, **__: Any) -> None:
    if event.endswith("backend_compile_duration"):
        compilations.append(event)


def refit(scene: hsijax.Scene, labels: hsijax.Labels, estimate: bool) -> np.ndarray:
    return hsijax.predict(hsijax.fit(scene, labels, estimate=estimate), scene).classes


def by_forest(cube: np.ndarray, labels: hsijax.Labels) -> np.ndarray:
    trees = forest.fitted(cube[labels.rows, labels.cols], labels.ids)
    return trees.predict(cube.reshape(-1, cube.shape[-1]))


def main() -> None:
    jax.monitoring.register_event_duration_secs_listener(listen)
    whole, truth = hsijax.datasets.indian_pines()
    cube = whole.read()
    titles = "Estimate", "Forest, s", "hsijax, s", "Over the forest's", "Refits that compile"
    print_header("Labels, first and last", *titles)
    for first, estimate in ((5, False), (15, False), (15, True)):
        jax.clear_caches()
        scene, train = hsijax.cached(cube), hsijax.splits.per_class(truth, first, seed=1000).train
        more, rows = np.random.default_rng(0).permutation(truth.without(train).flat), []
        refit(scene, train, estimate)
        for turn in range(1, 21):
            labels = truth.take(np.isin(truth.flat, [*train.flat, *more[: 7 * turn]]))
            compilations.clear()
            own = timed(partial(refit, scene, labels, estimate))[0]
            rows.append((timed(partial(by_forest, cube, labels))[0], own, bool(compilations)))
        theirs, ours, _ = np.median(rows, axis=0)
        counts, compiling = f"{len(train)} to {len(labels)}", sum(row[2] for row in rows)
        print_row(counts, "yes" if estimate else "no", theirs, ours, ours / theirs, compiling)


if __name__ == "__main__":
    main()
