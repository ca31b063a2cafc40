"""Read a command's files with its options, and say what was inferred."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsijax.cli.terminal import note
from hsijax.errors import InputError

if TYPE_CHECKING:
    from hsijax.scene import Labels, Scene


@dataclass
class Inputs:
    variable: str | None = None
    axes: Any = "auto"
    nodata: float | None = None
    labels_variable: str | None = None
    unlabelled: list[float] | None = None
    notes: list[str] = field(default_factory=list)

    def scene(self, path: Path, *, labels: Path | None = None, bands: int | None = None) -> "Scene":
        """``labels`` and ``bands`` only settle the order of an array's axes."""
        from hsijax.io import read_scene

        scene = read_scene(
            path,
            variable=self.variable,
            axes=self.axes,
            nodata=self.nodata,
            shape=self._shape_of(labels) if labels else None,
            bands=bands,
        )
        self.notes += note(scene.name, scene.notes)
        return scene

    def labels(self, path: Path, scene: "Scene | None") -> "Labels":
        from hsijax.io import read_labels

        labels = read_labels(
            path, scene, variable=self.labels_variable, unlabelled=self.unlabelled or None
        )
        self.notes += note(labels.name, labels.notes)
        return labels

    def _shape_of(self, labels: Path) -> tuple[int, int] | None:
        from hsijax.io.layout import Hints
        from hsijax.io.scenes import open_image

        with suppress(InputError):  # any real fault is reported when the labels are read
            shape = open_image(labels, Hints(self.labels_variable, labels=True)).shape
            return shape
        return None
