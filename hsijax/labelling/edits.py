"""Carry out the edits of all tabs in turn, save each, and undo them by tab.

The labels are those of the start, and over them each change that is not undone, in order. So an
undo leaves whatever other tabs have drawn since.
"""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count, pairwise
from threading import Lock
from typing import NamedTuple

import numpy as np
import shapely

from hsijax.errors import InputError
from hsijax.graphics.colours import colour_of, unused_colour
from hsijax.io.labels.rasterization import pixels_under
from hsijax.labelling.content import Class, Content, differ
from hsijax.labelling.messages import AnyEdit, Delete, Describe, Paint, Revert, Skip
from hsijax.scene import MAX_CLASS_ID, MAX_CLASSES, Labels, Window
from hsijax.scene.classes import NO_CLASS, name_key

MOST_PIXELS = 10**6  # of one stroke


class _Change(NamedTuple):
    tab: str
    class_id: int
    description: Class | None  # None deletes the class
    scene: int | None = None  # of a stroke
    flat: np.ndarray = np.zeros(0, int)  # the stroke's pixels
    skip: tuple[int, int, int] | None = None  # scene, row and column. It changes nothing else
    undone: bool = False


class Done(NamedTuple):
    changed: bool = False
    class_id: int | None = None  # of a class that was described
    skip: tuple[int, int, int] | None = None  # that was undone or redone, which no picture shows
    scene: int | None = None  # of a stroke that was undone or redone


class Editor:
    """A tab sends strokes and never whole labels, so it cannot overwrite what it has not seen."""

    def __init__(self, content: Content, save: Callable[[Content, Content], None]) -> None:
        self.content = self._start = content
        self._save, self._lock = save, Lock()
        #: The pixels of each scene that were suggested, by their places in reading order.
        self.asked: list[list[int]] = [
            own.flat.tolist() if own.suggested else [] for own in content.pixels
        ]
        self._changes: list[_Change] = []
        self._done: dict[str, Done] = {}  # by key. A stalled copy of an edit may come much later
        self._ids = count(max(content.classes, default=0) + 1)

    def edit(self, message: AnyEdit) -> Done:
        """It is on disk when this returns."""
        with self._lock:
            if message.key and message.key in self._done:
                return self._done[message.key]
            done = Done()
            if isinstance(message, Revert):
                done = self._revert(message)
            elif change := self._change_for(message):
                self._commit(self.content, [change])
                kept = [own for own in self._changes if not (own.undone and own.tab == change.tab)]
                self._changes = [*kept, change]
                done = Done(True, change.class_id if isinstance(message, Describe) else None)
            self._done[message.key] = done
            return done

    def steps(self, tab: str, *, undone: bool) -> list[int]:
        """The places among all changes of those that the tab can undo, or else redo."""
        return [k for k, own in enumerate(self._changes) if own.tab == tab and own.undone == undone]

    def _change_for(self, message: Paint | Describe | Delete | Skip) -> _Change | None:
        if isinstance(message, Skip):
            return _Change(
                message.tab, NO_CLASS, None, skip=(message.scene, message.row, message.col)
            )
        classes, class_id, tab = self.content.classes, message.class_id, message.tab
        if class_id is not None and class_id not in classes:
            raise InputError("That class has been deleted. Choose another.")
        if isinstance(message, Describe):
            own = self._described(message)
            return _Change(tab, next(self._ids) if class_id is None else class_id, own)
        if isinstance(message, Delete):
            return _Change(tab, message.class_id, None)
        labels = self.content.pixels[message.scene]
        flat = pixels_of(message, labels.shape)
        if class_id is None:
            flat, class_id = np.intersect1d(flat, labels.flat), NO_CLASS
        stroke = _Change(tab, class_id, classes.get(class_id), message.scene, flat)
        return stroke if len(flat) else None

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

    def _revert(self, message: Revert) -> Done:
        redo, changes = message.kind == "redo", self._changes.copy()
        if steps := self.steps(message.tab, undone=redo):
            place = min(steps) if redo else max(steps)
            changes[place] = changes[place]._replace(undone=not redo)
            self._commit(self._start, [own for own in changes if not own.undone])
            self._changes = changes
            return Done(True, skip=changes[place].skip, scene=changes[place].scene)
        return Done()

    def _commit(self, below: Content, changes: Sequence[_Change]) -> None:
        classes, old = dict(below.classes), self.content
        for change in changes:
            if change.description is None:
                classes.pop(change.class_id, None)
            elif change.scene is None or change.class_id not in classes:  # a stroke keeps its class
                classes[change.class_id] = change.description
        for k, own in classes.items() - old.classes.items():
            if any(name_key(own.name) == name_key(classes[j].name) for j in classes if j != k):
                raise InputError(f"There is a class '{own.name}' already. Choose another name.")
        pixels = tuple(
            _painted(own, [c for c in changes if c.scene == k], [*classes], self.asked[k])
            for k, own in enumerate(below.pixels)
        )
        revision = old.revision + any(map(differ, pixels, old.pixels))
        skipped = (*below.skipped, *(change.skip for change in changes if change.skip))
        new = Content(pixels, dict(sorted(classes.items())), skipped, revision)
        self._save(old, new)
        self.content = new


def _painted(below: Labels, strokes: list[_Change], classes: list[int], asked: list[int]) -> Labels:
    """A pixel takes the id of its last stroke. It is unlabelled if ``classes`` lacks that id."""
    flat = np.concatenate([*(own.flat for own in reversed(strokes)), below.flat])
    ids = [np.full(len(own.flat), own.class_id, np.int32) for own in reversed(strokes)]
    flat, last = np.unique(flat, return_index=True)
    claims = np.stack([*np.divmod(flat, below.shape[1]), np.concatenate([*ids, below.ids])[last]])
    labels = Labels(below.shape, *claims[:, np.isin(claims[2], classes)].astype(np.int32))
    return replace(labels, suggested=bool(np.isin(labels.flat, asked).any()))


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
    lines = [own for own in parts if own.length and not own.area]
    others = np.array([own for own in parts if own not in lines], object)
    rows, cols = np.hstack(
        [pixels_under(others, scene)[:2], *(_along(own, scene) for own in lines)]
    )
    return np.unique(rows * scene.cols + cols)


def _along(path: shapely.Geometry, scene: Window) -> np.ndarray:
    """One pixel for each row or column that the path crosses, and those of its corners.

    GDAL's line runs between the centres of the corners' pixels, and so may leave the path.
    """
    found = [shapely.get_coordinates(path)]
    for line in shapely.get_parts(path):
        for start, end in pairwise(shapely.get_coordinates(line)):
            axis = np.abs(end - start).argmax()
            low, high = sorted([start[axis], end[axis]])
            centres = np.arange(np.ceil(low - 0.5), high - 0.5) + 0.5
            found.append(
                start + np.outer((centres - start[axis]) / (end - start)[axis], end - start)
            )
    cols, rows = np.floor(np.concatenate(found)).astype(np.int64).T
    return np.stack([rows, cols])[:, scene.holds(rows, cols)]
