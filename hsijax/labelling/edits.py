"""Carry out the edits of all tabs in turn, save each, and undo them by tab."""

import unicodedata
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import count
from threading import Lock
from typing import NamedTuple

import numpy as np
import shapely

from hsijax.errors import InputError
from hsijax.graphics.colours import colour_of, unused_colour
from hsijax.io.labels.shapes import burned
from hsijax.labelling.content import Change, Class, Content, Painted
from hsijax.labelling.messages import AnyEdit, Delete, Describe, Paint, Revert, Skip
from hsijax.scene import MAX_CLASS_ID, MAX_CLASSES, Window
from hsijax.scene.classes import NO_CLASS, name_key

MOST_PIXELS = 10**6  # of one stroke
_STEPS, _TABS = 200, 32  # that can be undone


class _Step(NamedTuple):
    before: Change
    after: Change


@dataclass
class History:
    undo: deque[_Step] = field(default_factory=lambda: deque(maxlen=_STEPS))
    redo: deque[_Step] = field(default_factory=lambda: deque(maxlen=_STEPS))
    last: tuple[str, int | None] = "", None  # the key of the tab's last edit, and its answer


class Editor:
    """A tab sends strokes and never whole labels, so it cannot overwrite what it has not seen."""

    def __init__(self, content: Content, save: Callable[[Content, Content], None]) -> None:
        self.content, self._save, self._lock = content, save, Lock()
        #: The scene, row and column of each place that the page has asked about.
        self.asked: list[tuple[int, int, int]] = []
        self.history = lru_cache(_TABS)(lambda tab: History())
        self._edits, self._ids = count(1), count(max(content.classes, default=0) + 1)

    def edit(self, message: AnyEdit) -> int | None:
        """It is on disk when this returns. The answer is the id of a class that was described."""
        with self._lock:
            history, answer = self.history(message.tab), None
            if message.key and message.key == history.last[0]:
                return history.last[1]
            if isinstance(message, Skip):
                skipped = (*self.content.skipped, (message.scene, message.row, message.col))
                self._keep(replace(self.content, skipped=skipped))
            elif isinstance(message, Revert):
                if message.kind == "undo":
                    self._revert(history.undo, history.redo)
                else:
                    self._revert(history.redo, history.undo)
            elif any(change := self._change_for(message)):
                history.undo.append(self._commit(change))
                history.redo.clear()
                answer = next(iter(change.classes), None)
            history.last = message.key, answer
            return answer

    def _change_for(self, message: Paint | Describe | Delete) -> Change:
        content, class_id, edit = self.content, message.class_id, next(self._edits)
        if class_id is not None and class_id not in content.classes:
            raise InputError("That class has been deleted. Choose another.")
        if isinstance(message, Describe):
            own = self._described(message)
            return Change({next(self._ids) if class_id is None else class_id: own})
        if isinstance(message, Delete):
            held = {k: own.flat[own.ids == class_id] for k, own in content.pixels.items()}
            erased = {k: Painted.of(flat, NO_CLASS, edit) for k, flat in held.items() if len(flat)}
            return Change({message.class_id: None}, erased)
        flat = pixels_of(message, shape := content.shapes[message.scene])
        if class_id is None:
            flat, class_id = np.intersect1d(flat, content.labels(message.scene).flat), NO_CLASS
        asked = [row * shape[1] + col for k, row, col in self.asked if k == message.scene]
        painted = Painted.of(flat, class_id, edit, np.isin(flat, asked))
        return Change({}, {message.scene: painted} if len(flat) else {})

    def _described(self, message: Describe) -> Class:
        classes = self.content.classes
        if message.class_id is not None:
            name, colour = classes[message.class_id]
        elif len(classes) >= MAX_CLASSES or max(classes, default=0) >= MAX_CLASS_ID:
            raise InputError(f"No id is left: the limit is {MAX_CLASSES:,} classes. Delete one.")
        else:
            name, colour = "", unused_colour([own.colour for own in classes.values()])
        colour = colour_of(message.colour) if message.colour else colour
        letters = unicodedata.normalize("NFC", name if message.name is None else message.name)
        spaced = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in letters)
        if not (name := " ".join(spaced.split())):
            raise InputError("A class needs a name.")
        return Class(name, colour)

    def _revert(self, source: deque[_Step], target: deque[_Step]) -> None:
        """Only what is still as the step left it, so that later edits of other tabs stay."""
        if source:
            (before, after), now = source[-1], self.content.under(source[-1].after)
            classes = {
                k: v for k, v in before.classes.items() if now.classes[k] == after.classes[k]
            }
            pixels = {
                scene: own.take(now.pixels[scene].edits == after.pixels[scene].edits)
                for scene, own in before.pixels.items()
            }
            target.append(self._commit(Change(classes, pixels)))
            source.pop()

    def _commit(self, change: Change) -> _Step:
        before, new = self.content.under(change), self.content.changed(change)
        for k, own in change.classes.items():
            others = (name_key(other.name) for j, other in new.classes.items() if j != k)
            if own and name_key(own.name) in others:
                raise InputError(f"There is a class '{own.name}' already. Choose another name.")
        self._keep(new)
        return _Step(before, new.under(change))

    def _keep(self, new: Content) -> None:
        self._save(self.content, new)
        self.content = new


def pixels_of(stroke: Paint, shape: tuple[int, int]) -> np.ndarray:
    """In reading order, by the rule for shapes in a file. A brush also takes all on its path."""
    scene, points = Window(0, 0, *shape), np.array(stroke.points)
    if stroke.closed and len(points) < 3:
        raise InputError("A polygon needs three corners.")
    path = shapely.LineString(points) if np.ptp(points, axis=0).any() else shapely.Point(points[0])
    parts = [path, path.buffer(stroke.radius)] if stroke.radius else [path]
    if stroke.closed:
        parts = shapely.get_parts(shapely.make_valid(shapely.Polygon(points))).tolist()
    frame = shapely.box(0, 0, scene.cols, scene.rows)
    parts = [part for part in shapely.intersection(parts, frame) if not part.is_empty]
    if sum(part.area + part.length for part in parts) > MOST_PIXELS:
        raise InputError(f"A stroke may cover {MOST_PIXELS:,} pixels. Draw a smaller one.")
    rows, cols = np.hstack([np.zeros((2, 0), np.int64), *(burned(own, scene) for own in parts)])
    return np.unique(rows * scene.cols + cols)
