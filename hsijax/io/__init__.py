"""Files to ``Scene`` and ``Labels``, and results to files."""

from hsijax.io.cubes.reading import read_scene
from hsijax.io.labels.reading import read_labels

__all__ = ["read_labels", "read_scene"]
