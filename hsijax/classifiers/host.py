"""What the classifiers that scikit-learn fits have in common."""

import numpy as np

from hsijax.stage import Classifier, Examples, Tile


def training_table(
    stage: Classifier, tile: Tile, examples: Examples
) -> tuple[np.ndarray, np.ndarray]:
    """The features and classes of the training pixels, without padding."""
    present = np.asarray(examples.train.present)
    rows, cols, classes = (np.asarray(column)[present] for column in examples.train[:3])
    views = stage.inputs(tile).values()
    return np.hstack([np.asarray(view)[rows, cols] for view in views]), classes
