"""Files to ``Scene`` and ``Labels``, and results to files."""

from typing import TYPE_CHECKING

from hsijax.imports import on_first_use

if TYPE_CHECKING:
    from hsijax.io.cubes.reading import read_scene
    from hsijax.io.labels.reading import read_labels

__all__ = ["read_labels", "read_scene"]

__getattr__ = on_first_use(
    __name__, {"cubes.reading": ("read_scene",), "labels.reading": ("read_labels",)}
)
