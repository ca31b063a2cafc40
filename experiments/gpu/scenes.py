"""The data of the checks and timings.

``indian_pines.npz`` is the scene of ``hsijax.datasets.indian_pines``, for machines without
tensorly. It is by Baumgardner, Biehl and Landgrebe of Purdue University (doi:10.4231/R7RX991C,
CC BY 3.0), and its values are unchanged.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hsijax import Labels, Scene, Window
from hsijax.splits import per_class

_CROP = Window(16, 12, 48, 40)
_LEAST_CLASS = 60  # pixels, which eight classes of the crop have


class Labelled(NamedTuple):
    scene: Scene
    truth: Labels

    def split(self) -> tuple[Labels, Labels]:
        """Fifteen pixels of each class to train on, and the others to test."""
        train, _, test = per_class(self.truth, 15)
        return train, test


def indian_pines() -> Labelled:
    cube, truth, wavelengths = _arrays()
    return Labelled(Scene.from_array(cube, wavelengths=wavelengths), Labels.from_array(truth))


def crop() -> Labelled:
    """Small, so that a check spends its time on compiling alone."""
    cube, truth, wavelengths = _arrays()
    scene = Scene.from_array(cube[_CROP.slices], wavelengths=wavelengths)
    labels = Labels.from_array(truth[_CROP.slices])
    return Labelled(scene, labels.take(np.bincount(labels.ids)[labels.ids] >= _LEAST_CLASS))


def flight_line(down: int, across: int) -> tuple[Scene, Labels, Labels]:
    """Indian Pines repeated. Its first repeat has the training pixels, and its last the test."""
    (cube, _, wavelengths), (train, test) = _arrays(), indian_pines().split()
    line = Scene.from_array(np.tile(cube, (down, across, 1)), wavelengths=wavelengths)
    top, left = line.rows - cube.shape[0], line.cols - cube.shape[1]
    return (
        line,
        Labels(line.shape, train.rows, train.cols, train.ids),
        Labels(line.shape, test.rows + top, test.cols + left, test.ids),
    )


def accuracy(classes: np.ndarray, test: Labels) -> float:
    """Of a map, in per cent. One with a band for each class must be right in all of them."""
    expected = test.ids if classes.ndim == 2 else test.holds(test.classes)
    return alike(classes[None, test.rows, test.cols], expected[None])


def alike(classes: np.ndarray, others: np.ndarray) -> float:
    """The per cent of pixels at which two maps agree."""
    return 100 * float(np.atleast_3d(classes == others).all(axis=-1).mean())


def _arrays() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    with np.load(Path(__file__).with_name("indian_pines.npz")) as file:
        cube = np.ascontiguousarray(np.moveaxis(file["bands"], 0, -1))
        return cube, file["truth"], file["wavelengths"]
