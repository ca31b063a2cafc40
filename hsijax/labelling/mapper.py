"""The one thread that fits and maps. So answers come in the order of the labels that they are of.

What someone waits for comes first. A costly recipe's estimate and the rest of a large scene fill
the pauses, and stop as soon as there is something more urgent.
"""

import gc
import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from threading import Condition, Thread
from time import monotonic
from typing import NamedTuple, TypeVar

import numpy as np

from hsijax.errors import HsijaxError, InputError, own_warnings
from hsijax.labelling.content import Content
from hsijax.labelling.edits import Editor
from hsijax.labelling.overlay import Overlay
from hsijax.labelling.pictures import Looks
from hsijax.labelling.refit import Refitter
from hsijax.labelling.scenes import Scenes
from hsijax.manifests import Json
from hsijax.parallel.memory import release_memory
from hsijax.pipeline import Model, Result, predict, suggest
from hsijax.progress import Stopped, hushed, stopped_when
from hsijax.scene import Labels, Window

Answer = TypeVar("Answer")
_WATCHING = 10  # seconds, for which a tab that has asked counts as open
_PAUSE = 1.0  # seconds without an edit, before a costly recipe's estimate


@dataclass(frozen=True)
class Fitted:
    revision: int = -1
    model: Model | None = None
    warnings: list[str] = field(default_factory=list)
    problem: str | None = None
    estimated: bool = False
    #: Of each scene that was mapped. One that the model was fitted on has None.
    alignments: dict[int, Json | None] = field(default_factory=dict)
    unmapped: dict[int, str] = field(default_factory=dict)  # why it cannot map a scene


class View(NamedTuple):
    scene: int
    window: Window


class _Job(NamedTuple):
    title: str
    run: Callable[[], None]
    urgent: bool = True


class Mapper:
    def __init__(self, scenes: Scenes, editor: Editor, refitter: Refitter) -> None:
        self.scenes, self.editor, self.refitter = scenes, editor, refitter
        self._align, self._memory = refitter.align, refitter.memory
        self.overlay = cache(lambda scene: Overlay(scenes.open(scene)))
        self.looks = lru_cache(8)(lambda scene: Looks(scenes.open(scene)))
        self.views: dict[str, View] = {}  # by tab, the one that moved last at the end
        self.heard: dict[str, float] = {}  # when each tab last asked
        self.fitted, self.estimate = Fitted(), Fitted()
        self.serial = self.maps = 0  # of the changes to anything, and to any overlay
        self.busy, self.closed = "", False
        self._changed, self._asked, self._edited = Condition(), deque[_Job](), 0.0
        self._thread = Thread(target=copy_context().run, args=[self._work], daemon=True)
        self._thread.start()

    def announce(self, *, edited: bool = False) -> None:
        with self._changed:
            self.serial, self._edited = self.serial + 1, monotonic() if edited else self._edited
            self._changed.notify_all()

    def wait(self, seen: int, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.serial != seen or self.closed, seconds)

    def ask(self, title: str, work: Callable[[], Answer]) -> Future[Answer]:
        """It is done once the map has caught up with the labels."""

        def run() -> None:
            try:
                answer.set_result(work())
            except (Exception, Stopped) as error:
                answer.set_exception(HsijaxError(_explained(error)))

        answer = Future[Answer]()
        self._asked.append(_Job(title, run))
        self.announce()
        return answer

    def close(self) -> None:
        self.closed = True
        self.announce()
        self._thread.join()

    def look(self, tab: str, view: View) -> None:
        self.overlay(view.scene).look(view.window)
        first = not self.views
        self.views = {own: seen for own, seen in self.views.items() if own != tab} | {tab: view}
        if first:
            self.ask("Preparing", self.warm_up)
        self.announce()

    def hear(self, tab: str) -> View | None:
        """A tab asks for news. Returns its view, or failing that the latest."""
        was_away, views = self._is_away(tab), self.views
        self.heard[tab] = monotonic()
        if was_away and tab in views:
            self.announce()
        return views.get(tab) or next(reversed(views.values()), None)

    def shown(self, view: View | None) -> int | None:
        """The revision of the labels whose map fills the view."""
        fitted = self.fitted
        if not fitted.model or view is None or view.scene in fitted.unmapped:
            return fitted.revision
        return (
            fitted.revision
            if self.overlay(view.scene).shows(view.window, fitted.revision)
            else None
        )

    def suggestion(self, scene: int) -> tuple[int, int]:
        """In the focus. Without a model any place is as good as another."""
        content, window = self.editor.content, self.overlay(scene).focus
        skipped = np.array([own[1:] for own in content.skipped if own[0] == scene], int)
        if model := self.fitted.model:
            ask = partial(suggest, window=window, align=self._align, memory=self._memory)
            explore = (len(model.labels) + len(skipped)) % 2 == 1  # every other answer
            found = ask(model, self.scenes.open(scene), 1, skipped=skipped, explore=explore)
            return tuple(found[0].tolist())
        places = self._any_pixels(scene, content.revision + len(skipped))
        if not len(places):
            raise InputError("Hardly a pixel here has data. Move to another part of the scene.")
        return tuple(places[0].tolist())

    def _work(self) -> None:
        while not self.closed:
            seen, job = self.serial, self._urgent() or self._for_a_pause()
            if (title := job.title if job else "") != self.busy:
                self.busy = title
                self.announce()
            if job:
                self._run(job)
            else:
                self.wait(
                    seen, _PAUSE / 4 if self.fitted.model and not self.fitted.estimated else 60
                )
        for job in self._asked:  # each ends at once
            self._run(job)

    def _run(self, job: _Job) -> None:
        def unwanted() -> bool:
            return self.closed or not (job.urgent or self._urgent() is None)

        try:
            with suppress(Stopped), stopped_when(unwanted), own_warnings(quiet=True), hushed():
                job.run()
        except Exception as error:
            self.fitted = replace(self.fitted, model=None, problem=_explained(error))
        self.announce()
        gc.collect(1)  # work that was stopped leaves its arrays in cycles
        release_memory()

    def _is_away(self, tab: str) -> bool:
        return monotonic() > self.heard.get(tab, -_WATCHING) + _WATCHING

    def _watched(self) -> list[View]:
        """The views to map: the latest, and then those of the other open tabs."""
        tabs = [*reversed(self.views.items())]
        views = [view for k, (tab, view) in enumerate(tabs) if not (k and self._is_away(tab))]
        fitted = self.fitted
        return [view for view in views if fitted.model and view.scene not in fitted.unmapped]

    def _urgent(self) -> _Job | None:
        revision = self.fitted.revision
        if revision != self.editor.content.revision:
            return _Job("Fitting", self._refit)
        for scene, _ in self._watched():
            if not (own := self.overlay(scene)).has(own.focus, revision):
                return _Job("Mapping", partial(self._map, scene, own.focus))
        return (
            _Job(self._asked[0].title, lambda: self._asked.popleft().run()) if self._asked else None
        )

    def _for_a_pause(self) -> _Job | None:
        fitted, views = self.fitted, self._watched()
        if views and not fitted.estimated and monotonic() > self._edited + _PAUSE:
            return _Job("Estimating", self._estimate, urgent=False)
        wanted: list[tuple[int, Window | None]] = [v for v in views if self.shown(v) is None]
        for scene, window in wanted + [(view.scene, None) for view in views[: fitted.estimated]]:
            if left := self.overlay(scene).missing(fitted.revision, window):
                title = f"Mapping the {'view' if window else 'rest'}: {len(left)} to go"
                return _Job(title, partial(self._map, scene, left[0]), urgent=False)
        return None

    def _refit(self) -> None:
        content, first = self.editor.content, self.fitted.revision < 0
        try:
            self.fitted = self._fit(content, estimate=not self.refitter.recipe.costly)
        except Exception as error:
            self.fitted = Fitted(content.revision, problem=_explained(error))
        if self.fitted.estimated or self.fitted.model is None:
            self.estimate = self.fitted
        if self.fitted.model is None:
            for scene in self.scenes.indexes if not first else ():
                self.overlay(scene).clear()
            self.maps += 1
        for scene, _ in self._watched()[:1]:  # at once, or steady drawing would never see a map
            self._map(scene, self.overlay(scene).focus)

    def _estimate(self) -> None:
        if (content := self.editor.content).revision == self.fitted.revision:
            fitted, old = self._fit(content, estimate=True), self.fitted
            fitted = replace(fitted, alignments=old.alignments, unmapped=old.unmapped)
            self.fitted = self.estimate = fitted

    def _fit(self, content: Content, *, estimate: bool) -> Fitted:
        if len(content.counts) < 2:
            return Fitted(content.revision)
        with own_warnings() as heard:
            labels = [content.labels(scene) for scene in self.scenes.indexes]
            model = self.refitter.fit(self.scenes, labels, estimate=estimate)
        return Fitted(content.revision, model, heard, None, estimate or not self.refitter.estimate)

    def _map(self, scene: int, window: Window) -> None:
        model = self.fitted.model
        assert model is not None
        try:
            with own_warnings() as heard:
                result = self._predict(model, scene, window)
        except InputError as error:  # such as other units. The other scenes keep their maps
            self.overlay(scene).clear()
            self.fitted = replace(self.fitted, unmapped=self.fitted.unmapped | {scene: str(error)})
            self.maps += 1
            return
        self.overlay(scene).add(result, self.fitted.revision)
        warnings = [*dict.fromkeys(self.fitted.warnings + heard)]
        facts = result.alignment.facts() if result.alignment else None
        alignments = self.fitted.alignments | {scene: facts}
        self.fitted = replace(self.fitted, warnings=warnings, alignments=alignments)
        self.maps += 1

    def warm_up(self) -> None:
        """Compute the views and compile, on made-up labels, while the first real ones are drawn."""
        if len(self.scenes.indexes) == 1 and len(self.editor.content.counts) < 2:
            scene, places = self.scenes.open(0), np.unique(self._any_pixels(0, 0), axis=0)
            rows, cols = places.astype(np.int32).T
            labels = Labels(scene.shape, rows, cols, np.arange(len(rows), dtype=np.int32) % 2 + 1)
            model = self.refitter.fit(self.scenes, [labels], estimate=False)
            self._predict(model, 0, self.overlay(0).focus)

    def _predict(self, model: Model, scene: int, window: Window) -> Result:
        own = self.scenes.open(scene)
        return predict(model, own, window=window, align=self._align, memory=self._memory)

    def _any_pixels(self, scene: int, turn: int) -> np.ndarray:
        """Some in the focus that have data."""
        window, rng = self.overlay(scene).focus, np.random.default_rng([self.refitter.seed, turn])
        places = rng.integers(window.shape, size=(32, 2)) + window[:2]
        return places[self.looks(scene).has_data(*places.T)]


def _explained(error: BaseException) -> str:
    if isinstance(error, HsijaxError | Stopped):
        return str(error) or "The page was closed."
    logging.getLogger(__name__).error("The labelling page met a fault", exc_info=error)
    return f"This failed unexpectedly, and the terminal says where: {error!r}"
