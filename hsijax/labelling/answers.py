"""What the page can ask, and what it is told. Nothing here knows of HTTP."""

from functools import partial
from threading import Lock
from uuid import uuid4

import numpy as np

from hsijax.errors import InputError
from hsijax.graphics.colours import hex_of
from hsijax.graphics.figures import as_png
from hsijax.labelling.edits import Editor
from hsijax.labelling.folder import LabelFolder
from hsijax.labelling.mapper import Mapper, View
from hsijax.labelling.messages import (
    AnyEdit,
    Area,
    Look,
    Message,
    Paint,
    Picture,
    Pixel,
    Skip,
    Waiting,
)
from hsijax.labelling.overlay import FOCUS
from hsijax.labelling.pictures import OVERLAYS, label_picture, overlay_picture
from hsijax.labelling.refit import Refitter, finish
from hsijax.labelling.results import results_in
from hsijax.manifests import Json
from hsijax.report.cube_folders import digest
from hsijax.report.verdict import accuracy_words
from hsijax.scene import Window

_PATIENCE = 2  # seconds, after which a tab is told that nothing is new. So it notices a stall
_LARGEST = 2**24  # pixels of a picture


class Answers:
    def __init__(self, folder: LabelFolder, refitter: Refitter) -> None:
        self.folder, self.scenes, self.refitter = folder, folder.scenes, refitter
        self.editor = Editor(folder.read(), folder.save)
        self.mapper = Mapper(self.scenes, self.editor, refitter)
        self._looks = self.mapper.looks
        #: By which a browser knows its unsaved edits again, and whether the server is a new one.
        self._names = {"labelling": digest(folder.path.resolve()), "run": uuid4().hex}
        self._reading = Lock()  # one picture of a scene at a time, which bounds their memory

    def state(self, asked: Waiting) -> Json:
        """As soon as it differs from what the tab has seen."""
        mapper, steps = self.mapper, partial(self.editor.steps, asked.tab)
        mapper.hear(asked.tab)
        mapper.wait(asked.seen, _PATIENCE)
        serial, view = mapper.serial, mapper.hear(asked.tab)
        # In this order, so that neither number promises more than the pictures will hold.
        state: Json = {"serial": serial, "shown": mapper.shown(view), "maps": mapper.maps}
        state["view"] = view and {"scene": view.scene, **view.window._asdict()}
        content, fitted, estimated = self.editor.content, mapper.fitted, mapper.estimate
        state["classes"] = [
            {"id": k, "name": name, "colour": hex_of(colour), "pixels": content.counts[k]}
            for k, (name, colour) in content.classes.items()
        ]
        state["scenes"] = [
            {"name": name, "pixels": len(content.pixels[k]), "alignment": fitted.alignments.get(k)}
            | {"problem": fitted.unmapped.get(k)}
            for k, name in enumerate(self.scenes.names)
        ]
        if model := estimated.model:
            stale = estimated.revision != content.revision
            state["estimate"] = {"words": model.withheld, "stale": stale}
            if found := model.estimate:
                state["estimate"] |= {key: found[key] for key in ("aa", "intervals", "suggested")}
                state["estimate"]["words"] = accuracy_words(found)
        state |= {"revision": content.revision, "fitted": fitted.revision, "busy": mapper.busy}
        state |= {"problem": fitted.problem, "warnings": fitted.warnings}
        state |= {"mapped": bool(fitted.model), "estimated": fitted.estimated}
        state |= self._names | {"results": results_in(self.folder)}
        return state | {"undo": bool(steps(undone=False)), "redo": bool(steps(undone=True))}

    def scene(self, asked: Pixel) -> Json:
        """Its bands, and the window to open on: where it has labels, and can be mapped at once."""
        with self._reading:
            looks = self._looks(asked.scene)
        scene, labels = looks.scene, self.editor.content.labels(asked.scene)
        first = self.mapper.overlay(asked.scene).focus
        if first != scene.window:
            places = np.stack([labels.rows, labels.cols], axis=1) if labels else looks.places
            row, col = places[np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()]
            first = Window(int(row), int(col), 0, 0).grow(FOCUS // 2 - 2).moved_into(scene.window)
        centres = scene.wavelengths
        facts: Json = {"rows": scene.rows, "cols": scene.cols, "bands": scene.bands}
        facts["wavelengths"] = None if centres is None else _numbers(centres)
        facts["empty"] = looks.empty_bands()
        return facts | {"presets": looks.presets(), "first": first._asdict()}

    def picture(self, asked: Picture) -> bytes:
        window, step, content = self._window(asked), asked.step, self.editor.content
        if window.rows * window.cols > _LARGEST * step**2:
            raise InputError("That picture is too large. Ask for a larger step.")
        if asked.layer == "labels":
            return as_png(label_picture(content, asked.scene, window, step))
        if asked.layer in OVERLAYS:
            values = self.mapper.overlay(asked.scene).read(window, step)
            return as_png(overlay_picture(asked.layer, values, content.classes))
        with self._reading:
            return as_png(self._looks(asked.scene).picture(asked.layer, window, step))

    def pixel(self, asked: Pixel) -> Json:
        window = self._window(asked)
        looks, mapped = self._looks(asked.scene), self.mapper.overlay(asked.scene).read(window, 1)
        spectrum = np.full(looks.scene.bands, np.nan)
        spectrum[looks.bands.kept] = looks.bands.select(looks.scene.read(window)[0, 0])
        keys = "id", "confidence", "novelty"
        facts: Json = {key: _numbers(mapped[key][0].astype(float), 10)[0] for key in keys}
        labels = self.editor.content.labels(asked.scene).within(window).ids.tolist()
        return facts | {"spectrum": _numbers(spectrum), "label": next(iter(labels), None)}

    def means(self, _: Message) -> Json:
        """The mean spectrum of each class, at its wavelengths or band numbers."""
        if (model := self.mapper.fitted.model) is None:
            return {"at": [], "classes": {}}
        at = model.bands.kept + 1 if model.bands.wavelengths is None else model.bands.wavelengths
        means = zip(model.classes.tolist(), model.record["mean_spectra"], strict=True)
        return {"at": _numbers(at), "classes": dict(means)}

    def look(self, asked: Look) -> Json:
        self.mapper.look(asked.tab, View(asked.scene, self._window(asked)))
        return {}

    def edit(self, asked: AnyEdit) -> Json:
        if isinstance(asked, Skip):
            self._window(asked)
        if isinstance(asked, Paint):
            cols, rows = np.transpose(asked.points)
            self.mapper.overlay(asked.scene).touch(Window.around(rows, cols))
        done = self.editor.edit(asked)
        self.mapper.announce(edited=True)
        state = self.state(Waiting(tab=asked.tab))
        return {"revision": state["revision"], **done._asdict(), "state": state}

    def next(self, asked: Look) -> Json:
        self.look(asked)
        work = partial(self.mapper.suggestion, asked.scene)
        row, col = self.mapper.ask("Choosing a place", work).result()
        self.editor.asked[asked.scene].append(row * self.scenes.shapes[asked.scene][1] + col)
        return {"scene": asked.scene, "row": row, "col": col}

    def finish(self, _: Message) -> Json:
        if len(self.editor.content.counts) < 2:
            raise InputError("A map needs labels of two classes.")
        content = self.editor.content

        def work() -> Json:
            finish(self.folder, content, self.refitter)
            if (
                now := self.editor.content
            ).revision != content.revision or now.classes != content.classes:
                self.folder.touch()
            return results_in(self.folder) or {}

        return self.mapper.ask("Writing the results", work).result()

    def _window(self, asked: Pixel) -> Window:
        size = (asked.rows, asked.cols) if isinstance(asked, Area) else (1, 1)
        scene, window = self.scenes.open(asked.scene), Window(asked.row, asked.col, *size)
        if not scene.window.covers(window):
            raise InputError(f"That lies outside the scene's {scene.rows} x {scene.cols} pixels.")
        return window


def _numbers(values: np.ndarray, digits: int = 6) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]
