"""The value types: a window of pixels, a scene that is read by window, and sparse labels."""

from hsijax.scene.arrays import objects  # noqa: F401, as it adds xarray's to `Scene.from_array`
from hsijax.scene.cubes import MAX_BANDS, Colour, Georeference, Scene, as_scene
from hsijax.scene.labels import (
    MAX_CLASS_ID,
    MAX_CLASSES,
    MIN_COVER,
    MULTI_LABEL_REMEDY,
    Labels,
    MultiLabels,
    as_labels,
    suited,
)
from hsijax.scene.windows import Window, by_block, gather

__all__ = [
    "MAX_BANDS", "MAX_CLASSES", "MAX_CLASS_ID", "MIN_COVER", "MULTI_LABEL_REMEDY",
    "Colour", "Georeference", "Labels", "MultiLabels", "Scene", "Window", "as_labels", "as_scene",
    "by_block", "gather", "suited",
]  # fmt: skip
