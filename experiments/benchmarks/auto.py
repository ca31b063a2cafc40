"""Fit and predict with `auto` on Indian Pines, against the same steps in NumPy and SciPy."""

from functools import partial

import numpy as np

import hsijax
from experiments.benchmarks import numpy_auto
from experiments.benchmarks.timing import alternate, timed
from experiments.tables import print_header, print_row


def classify(cube: np.ndarray, train: hsijax.Labels, *, cached: bool = True) -> np.ndarray:
    """Cached anew each time: as in the peer, the views serve one fit and its map."""
    scene = hsijax.cached(cube) if cached else cube
    return hsijax.predict(hsijax.fit(scene, train, "auto", estimate=False), scene).classes


def main() -> None:
    scene, truth = hsijax.datasets.indian_pines()
    cube = scene.read()
    titles = "NumPy, s", "hsijax, s", "Ratio", "Not cached, s", "First call, s", "Same labels, %"
    print_header("Labels a class", *titles)
    for count in (15, 50):
        train = hsijax.splits.per_class(truth, count).train
        folds = hsijax.splits.make_folds(train, 5).fold
        peer = partial(numpy_auto.classify, cube, train.rows, train.cols, train.ids - 1, folds)
        ours = partial(classify, cube, train)
        first, classes = timed(ours)
        same = np.mean(classes == peer() + 1)
        theirs, own, plain = alternate(peer, ours, partial(ours, cached=False), repeats=5)
        print_row(count, theirs, own, theirs / own, plain, first, f"{100 * same:.1f}")


if __name__ == "__main__":
    main()
