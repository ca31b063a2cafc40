"""Class maps from a hyperspectral image and a few labelled pixels.

Names load on first use, so that the command line starts without JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hsijax import datasets, metrics, ops, splits, sweeps
    from hsijax.errors import HsijaxError, HsijaxWarning, InputError
    from hsijax.estimator import PixelClassifier
    from hsijax.io import read_labels, read_scene
    from hsijax.pipeline import Model, Recipe, Result, fit, load, load_recipe, predict, save
    from hsijax.pretraining import pretrain
    from hsijax.scene import Labels, MultiLabels, Scene, Window
    from hsijax.sweeping import sweep
    from hsijax.sweeps import SweepResult, load_sweep

__all__ = [
    "HsijaxError",
    "HsijaxWarning",
    "InputError",
    "Labels",
    "Model",
    "MultiLabels",
    "PixelClassifier",
    "Recipe",
    "Result",
    "Scene",
    "SweepResult",
    "Window",
    "datasets",
    "fit",
    "load",
    "load_recipe",
    "load_sweep",
    "metrics",
    "ops",
    "predict",
    "pretrain",
    "read_labels",
    "read_scene",
    "save",
    "splits",
    "sweep",
    "sweeps",
]

_MODULES = ("datasets", "metrics", "ops", "splits", "sweeps")
_HOMES = {
    "errors": ("HsijaxError", "HsijaxWarning", "InputError"),
    "estimator": ("PixelClassifier",),
    "io": ("read_labels", "read_scene"),
    "pipeline": ("Model", "Recipe", "Result", "fit", "load", "load_recipe", "predict", "save"),
    "pretraining": ("pretrain",),
    "scene": ("Labels", "MultiLabels", "Scene", "Window"),
    "sweeping": ("sweep",),
    "sweeps": ("SweepResult", "load_sweep"),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"hsijax.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"hsijax.{home}"), name)
    raise AttributeError(f"module 'hsijax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
