"""Read any scene in a model's bands."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsijax.errors import InputError
from hsijax.io.bands import Block
from hsijax.pipeline.model import Model, witnesses
from hsijax.scene import Scene, Window


class Source(NamedTuple):
    scene: Scene
    read: Callable[[Window], Block]
    fitted: bool  # it is the scene that the model was fitted on


def match(model: Model, scene: Scene) -> Source:
    bands = model.bands
    if scene.bands != bands.total:
        raise InputError(
            f"The model was fitted on {bands.total} bands but {scene.name} has {scene.bands}. "
            "Use a cube of the same sensor, or fit a model on this one."
        )
    return Source(scene, lambda window: bands.read(scene, window), _is_fitted(model, scene))


def _is_fitted(model: Model, scene: Scene) -> bool:
    if scene.shape != model.labels.shape:
        return False
    found = model.bands.read_pixels(scene, witnesses(model.labels))
    return bool(np.allclose(found.image[:, 0], model.witness_spectra, rtol=1e-5, atol=0))
