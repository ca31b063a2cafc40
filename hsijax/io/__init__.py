"""Files to ``Scene`` and ``Labels``, and results to files."""

from typing import TYPE_CHECKING

from hsijax.imports import on_first_use

if TYPE_CHECKING:
    from hsijax.io.cubes.cube_reader import read_scene
    from hsijax.io.labels.label_reader import read_labels

__all__ = ["read_labels", "read_scene"]

__getattr__ = on_first_use(
    __name__, {"cubes.cube_reader": ("read_scene",), "labels.label_reader": ("read_labels",)}
)
