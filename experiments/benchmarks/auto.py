"""Fit and predict with `auto` on Indian Pines, against the same steps in NumPy and SciPy."""

from functools import partial

import numpy as np

import hsijax
from experiments.benchmarks import numpy_auto
from experiments.benchmarks.timing import alternate, timed
from experiments.tables import print_header, print_row


def classify(cube: np.ndarray, train: hsijax.Labels) -> np.ndarray:
    return hsijax.predict(hsijax.fit(cube, train, "auto", estimate=False), cube).classes


def main() -> None:
    scene, truth = hsijax.datasets.indian_pines()
    cube = scene.read()
    print_header(
        "Labels a class", "NumPy, s", "hsijax, s", "Ratio", "First call, s", "Same labels, %"
    )
    for count in (15, 50):
        train = hsijax.splits.per_class(truth, count).train
        folds = hsijax.splits.make_folds(train, 5).fold
        peer = partial(numpy_auto.classify, cube, train.rows, train.cols, train.ids - 1, folds)
        ours = partial(classify, cube, train)
        first, classes = timed(ours)
        same = np.mean(classes == peer() + 1)
        theirs, own = alternate(peer, ours, repeats=5)
        print_row(count, theirs, own, theirs / own, first, f"{100 * same:.1f}")


if __name__ == "__main__":
    main()
