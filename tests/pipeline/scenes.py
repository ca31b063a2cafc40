"""A scene that is too large to be fitted whole, and a recipe that is quick on it."""

import numpy as np

from hsijax.parallel.jobs import Placement
from hsijax.pipeline.preparation.scene_cache import SceneCache
from hsijax.pipeline.preparation.training_tile import TrainingTile
from tests.support import make_fields

LARGE = make_fields(520, 510, bands=6, noise=0.5)
#: All its halos are exact.
SPATIAL = {
    "views": {"a": [{"kind": "gaussian", "sigma": 0.5}, {"kind": "mean_pool", "size": 4}]},
    "classifier": "kernel_ridge",
    "smoother": {"kind": "crf", "weight": 4, "sigma": 0.6, "iterations": 2, "tolerance": 0},
}


def in_corner(fields):
    """Labels in its first 40 x 30 pixels."""
    rows, cols = fields.truth.shape
    return np.pad(make_fields().train, ((0, rows - 40), (0, cols - 30)))


def training_tile(prepared, labels, recipe):
    return TrainingTile.around([labels], prepared, [recipe], SceneCache(), Placement())
