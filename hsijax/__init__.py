"""Class maps from a hyperspectral image and a few labelled pixels.

Names load on first use, so that the command line starts without JAX.
"""

import sys
from typing import TYPE_CHECKING

from hsijax.aliases import AliasFinder
from hsijax.imports import on_first_use

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hsijax import assessment, datasets, losses, metrics, nn, ops, splits, sweeps, training
    from hsijax.errors import HsijaxError, HsijaxWarning, InputError
    from hsijax.io import read_labels, read_scene
    from hsijax.labelling import label
    from hsijax.pipeline import (
        Model,
        Recipe,
        Result,
        cached,
        fit,
        load,
        load_recipe,
        predict,
        save,
        suggest,
    )
    from hsijax.pipeline.estimator import PixelClassifier
    from hsijax.pretraining import pretrain
    from hsijax.scene import Labels, MultiLabels, Scene, Window
    from hsijax.sweeps import SweepResult, load_sweep, sweep

_PACKAGES = (
    "assessment",
    "datasets",
    "losses",
    "metrics",
    "nn",
    "ops",
    "splits",
    "sweeps",
    "training",
)
_HOMES = {
    "errors": ("HsijaxError", "HsijaxWarning", "InputError"),
    "io": ("read_labels", "read_scene"),
    "labelling": ("label",),
    "pipeline": ("Model", "Recipe", "Result", "fit", "load", "load_recipe", "predict", "save"),
    "pipeline.scene_cache": ("cached",),
    "pipeline.suggestions": ("suggest",),
    "pipeline.estimator": ("PixelClassifier",),
    "pretraining": ("pretrain",),
    "scene": ("Labels", "MultiLabels", "Scene", "Window"),
    "sweeps": ("SweepResult", "load_sweep", "sweep"),
}
__all__ = sorted(sum(_HOMES.values(), _PACKAGES))

sys.meta_path.append(AliasFinder())


__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
