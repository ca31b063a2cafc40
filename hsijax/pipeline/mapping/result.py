"""A mapped scene."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from hsijax.io.writing.scratch import Scratch
from hsijax.metrics.multi_label import Votes
from hsijax.pipeline.mapping.preview import Preview
from hsijax.scene import Labels, Scene, Window, gather


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The properties cover the whole scene. For a large one, use the methods, by window."""

    scene: Scene
    legend: Labels  # the source of the classes' ids, names and colours
    _store: Scratch
    preview: Preview
    fitted: bool  # the scene is the one that the model was fitted on
    seconds: float

    @cached_property
    def class_ids(self) -> Int[np.ndarray, " classes"]:
        return self.legend.classes

    @property
    def nodata(self) -> int:
        """The map's value at invalid pixels: 0, or the top of its type where 0 is a class."""
        return 0 if self.class_ids[0] > 0 else int(np.iinfo(self.dtype).max)

    @cached_property
    def dtype(self) -> np.dtype:
        largest = int(self.class_ids[-1]) + (self.class_ids[0] == 0)
        return np.dtype("uint8" if largest < 2**8 else "uint16" if largest < 2**16 else "int32")

    @cached_property
    def classes(self) -> Int[np.ndarray, "rows cols"]:
        """The user's class ids."""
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
        return self.classes != self.nodata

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
        ids = self.class_ids[probabilities.argmax(axis=-1)]
        return np.where(np.isnan(probabilities[..., 0]), self.nodata, ids).astype(self.dtype)

    def confidence_of(self, probabilities: np.ndarray) -> np.ndarray:
        return probabilities.max(axis=-1)

    def __repr__(self) -> str:
        return (
            f"Result({self.scene.rows} x {self.scene.cols} pixels, {len(self.class_ids)} classes)"
        )


@dataclass(frozen=True, eq=False, repr=False)
class MultiResult(Result):
    """``classes`` is ``(rows, cols, classes)`` of 0 and 1, and each probability stands alone."""

    threshold: float

    @property
    def nodata(self) -> int:
        return 255

    @cached_property
    def dtype(self) -> np.dtype:
        return np.dtype("uint8")

    @property
    def valid(self) -> Bool[np.ndarray, "rows cols"]:
        return self.classes[..., 0] != self.nodata

    def classes_of(self, probabilities: np.ndarray) -> np.ndarray:
        present = Votes(probabilities, self.threshold).present
        return np.where(np.isnan(probabilities), self.nodata, present).astype(self.dtype)

    def confidence_of(self, probabilities: np.ndarray) -> np.ndarray:
        """That of the pixel's least certain decision."""
        present = Votes(probabilities, self.threshold).present
        return np.where(present, probabilities, 1 - probabilities).min(axis=-1)
