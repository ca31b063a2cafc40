"""A mapped scene."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from hsijax.bands.gaps import Gaps
from hsijax.errors import InputError
from hsijax.metrics.tasks import Task
from hsijax.pipeline.mapping.alignment import Alignment
from hsijax.pipeline.mapping.pool import Pool
from hsijax.pipeline.mapping.preview import Preview
from hsijax.pipeline.novelty import why_no_novelty
from hsijax.scene import Labels, Scene, Window, gather
from hsijax.storage.scratch import Scratch


def unknown_id(labels: Labels) -> int:
    """Far from most people's ids, so that no class of a fuller truth is taken for it."""
    return max(254, int(labels.classes[-1]) + 1)


class Cleaning(NamedTuple):
    """The map after its small patches were merged."""

    min_patch: int
    changed: int  # pixels
    places: Scratch  # of each pixel's class in ``map_ids``, from 1; 0 where there is no data


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The properties cover all that was mapped. For a large scene, use the methods, by window.

    Those take rows and columns of the scene, also where only a part of it was mapped.
    """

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
    unknown: bool = False  # novel pixels have a class of their own
    pool: Pool | None = None  # the pixels that suggestions are chosen from
    _window: Window | None = None
    cleaning: Cleaning | None = None  # it changes the classes, and no probability

    @property
    def window(self) -> Window:
        """The pixels that were mapped: the whole scene, unless a window was asked for."""
        return self._window or self.scene.window

    @cached_property
    def class_ids(self) -> Int[np.ndarray, " classes"]:
        return self.legend.classes

    @cached_property
    def unknown_id(self) -> int | None:
        """The map's value at novel pixels, if they were asked for."""
        return unknown_id(self.legend) if self.unknown else None

    @cached_property
    def map_ids(self) -> Int[np.ndarray, " ids"]:
        """All that the map can hold: ``class_ids``, then any ``unknown_id``."""
        return np.array([*self.class_ids, *filter(None, [self.unknown_id])])

    @property
    def has_novelty(self) -> bool:
        return self._store.channels > len(self.class_ids)

    @property
    def nodata(self) -> int:
        """The map's value at invalid pixels: 0, or the top of its type where 0 is taken."""
        return int(self.task.nodata(self.map_ids))

    @property
    def dtype(self) -> np.dtype:
        return self.task.nodata(self.map_ids).dtype

    @property
    def threshold(self) -> float | None:
        """With several classes a pixel, the probability from which one is mapped."""
        return getattr(self.task, "threshold", None)

    @cached_property
    def classes(self) -> Int[np.ndarray, "rows cols"]:
        """The user's class ids. With several classes a pixel, a band of 0 and 1 for each."""
        each = self.classes_of(np.zeros((0, len(self.class_ids)))).shape[1:]
        classes = np.empty((*self.window.shape, *each), self.dtype)
        for block in self.window.blocks(256, 1024):
            classes[block.relative_to(self.window).slices] = self.read_classes(block)
        return classes

    @cached_property
    def probabilities(self) -> Float[np.ndarray, "rows cols classes"]:
        """In ascending order of id; NaN at invalid pixels."""
        return self.read(self.window)

    @property
    def confidence(self) -> Float[np.ndarray, "rows cols"]:
        """The probability of the mapped class."""
        return self.confidence_of(self.probabilities, self.classes if self.cleaning else None)

    @cached_property
    def novelty(self) -> Float[np.ndarray, "rows cols"]:
        """Above 1, a pixel is unlike every class that was taught. NaN at invalid pixels."""
        if not self.has_novelty:
            raise InputError(why_no_novelty(self.task))
        novelty = np.empty(self.window.shape, np.float32)
        for block in self.window.blocks(256, 1024):
            novelty[block.relative_to(self.window).slices] = self.split(self.stored(block))[1]
        return novelty

    @property
    def valid(self) -> Bool[np.ndarray, "rows cols"]:
        return np.atleast_3d(self.classes)[..., 0] != self.nodata

    def read(self, window: Window) -> Float[np.ndarray, "rows cols classes"]:
        """The probabilities in a window."""
        return np.ascontiguousarray(self.split(self.stored(window))[0])

    def read_classes(self, window: Window) -> Int[np.ndarray, "rows cols"]:
        """The map in a window."""
        if self.cleaning is None:
            return self.classes_of(*self.split(self.stored(window)))
        places = self.cleaning.places.read(window)[..., 0].astype(int)
        return np.array([self.nodata, *self.map_ids], self.dtype)[places]

    def stored(self, window: Window) -> Float[np.ndarray, "rows cols channels"]:
        """The probabilities and then any novelty, with zeros at invalid pixels."""
        if self.window != self.scene.window and not self.window.covers(window):
            raise InputError(f"{window} was not mapped, but only {self.window}. Read inside that.")
        return self._store.read(window)

    def split(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Into probabilities and any novelty, with NaN at invalid pixels. In place."""
        probabilities = stored[..., : len(self.class_ids)]
        stored[probabilities @ np.ones(len(self.class_ids), stored.dtype) == 0] = np.nan
        return probabilities, stored[..., -1] if self.has_novelty else None

    def at(self, labels: Labels) -> Float[np.ndarray, "pixels classes"]:
        """The probabilities at labelled pixels."""
        return np.ascontiguousarray(self.split(self.stored_at(labels.rows, labels.cols))[0])

    def stored_at(self, rows: np.ndarray, cols: np.ndarray, side: int = 256) -> np.ndarray:
        values = np.empty((len(rows), self._store.channels), np.float32)
        return gather(self.stored, rows, cols, values, side=side)

    def classes_of(
        self, probabilities: np.ndarray, novelty: np.ndarray | None = None
    ) -> np.ndarray:
        classes = self.task.map(probabilities, self.class_ids).astype(self.dtype)
        if self.unknown and novelty is not None:
            classes[novelty > 1], classes[np.isnan(novelty)] = self.unknown_id, self.nodata
        return classes

    def confidence_of(
        self, probabilities: np.ndarray, classes: np.ndarray | None = None
    ) -> np.ndarray:
        """Of the likeliest class, or of the ``classes`` that cleaning has given."""
        best = self.task.confidence(probabilities)
        if classes is None:
            return best
        places = np.searchsorted(self.class_ids, classes).clip(max=len(self.class_ids) - 1)
        own = np.take_along_axis(probabilities, places[..., None], axis=-1)[..., 0]
        return np.where(self.class_ids[places] == classes, own, best)

    def __repr__(self) -> str:
        return "Result({} x {} pixels, {} classes)".format(*self.window.shape, len(self.class_ids))
