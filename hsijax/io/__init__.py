"""Files to ``Scene`` and ``Labels``, and results to files."""

from hsijax.io.labels import read_labels
from hsijax.io.scenes import read_scene

__all__ = ["read_labels", "read_scene"]
