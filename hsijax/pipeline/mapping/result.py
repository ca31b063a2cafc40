"""A mapped scene."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from hsijax.io.bands.gaps import Gaps
from hsijax.io.writing.scratch import Scratch
from hsijax.metrics.tasks import Task
from hsijax.pipeline.mapping.alignment import Alignment
from hsijax.pipeline.mapping.preview import Preview
from hsijax.scene import Labels, Scene, Window, gather


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The properties cover the whole scene. For a large one, use the methods, by window."""

    scene: Scene
    legend: Labels  # the source of the classes' ids, names and colours
    _store: Scratch
    preview: Preview
    fitted: bool  # the scene is one that the model was fitted on
    seconds: float
    task: Task = field(default_factory=Task)
    gaps: Gaps = field(default_factory=Gaps)  # why pixels get no class
    trained: Labels | None = None  # the training pixels in a fitted scene
    alignment: Alignment | None = None  # what was done about another scene's light

    @cached_property
    def class_ids(self) -> Int[np.ndarray, " classes"]:
        return self.legend.classes

    @property
    def nodata(self) -> int:
        """The map's value at invalid pixels: 0, or the top of its type where 0 is taken."""
        return int(self.task.nodata(self.class_ids))

    @property
    def dtype(self) -> np.dtype:
        return self.task.nodata(self.class_ids).dtype

    @property
    def threshold(self) -> float | None:
        """With several classes a pixel, the probability from which one is mapped."""
        return getattr(self.task, "threshold", None)

    @cached_property
    def classes(self) -> Int[np.ndarray, "rows cols"]:
        """The user's class ids. With several classes a pixel, a band of 0 and 1 for each."""
        each = self.classes_of(np.zeros((0, len(self.class_ids)))).shape[1:]
        classes = np.empty((*self.scene.shape, *each), self.dtype)
        for window in self.scene.window.blocks(256, 1024):
            classes[window.slices] = self.classes_of(self.read(window))
        return classes

    @cached_property
    def probabilities(self) -> Float[np.ndarray, "rows cols classes"]:
        """In ascending order of id; NaN at invalid pixels."""
        return self.read(self.scene.window)

    @property
    def confidence(self) -> Float[np.ndarray, "rows cols"]:
        """The probability of the mapped class."""
        return self.confidence_of(self.probabilities)

    @property
    def valid(self) -> Bool[np.ndarray, "rows cols"]:
        return np.atleast_3d(self.classes)[..., 0] != self.nodata

    def read(self, window: Window) -> Float[np.ndarray, "rows cols classes"]:
        """The probabilities in a window."""
        values = self._store.read(window)
        values[~values.any(axis=-1)] = np.nan
        return values

    def at(self, labels: Labels) -> Float[np.ndarray, "pixels classes"]:
        """The probabilities at labelled pixels."""
        values = np.empty((len(labels), len(self.class_ids)), np.float32)
        return gather(self.read, labels.rows, labels.cols, values, side=256)

    def classes_of(self, probabilities: np.ndarray) -> np.ndarray:
        return self.task.map(probabilities, self.class_ids).astype(self.dtype)

    def confidence_of(self, probabilities: np.ndarray) -> np.ndarray:
        return self.task.confidence(probabilities)

    def __repr__(self) -> str:
        return "Result({} x {} pixels, {} classes)".format(*self.scene.shape, len(self.class_ids))
