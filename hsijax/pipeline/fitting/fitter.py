"""Carry out many fits in batches, and none twice."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hsijax.metrics.tasks import Task, task_for
from hsijax.parallel.batches import fetched
from hsijax.parallel.devices import compiled
from hsijax.parallel.jobs import Job, map_jobs
from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.pipeline.fitting.plan import Plan
from hsijax.recipes.recipe import Views
from hsijax.scene import Labels
from hsijax.smoothers.none import NoSmoothing
from hsijax.splits.holdouts import Holdout
from hsijax.stage import Classifier, Examples, Pixels, Smoother, State, Tile


class Fit(NamedTuple):
    """A candidate on one hold-out of a plan."""

    plan: Plan
    holdout: Holdout
    views: Views
    classifier: Classifier
    smoother: Smoother = NoSmoothing()

    @property
    def unsmoothed(self) -> "Fit":
        return Fit(*self[:-1])

    @property
    def task(self) -> Task:
        return task_for(self.classifier.present_from)


class Fitter:
    """Keeps what it has computed. Fits that differ only in their smoother share a classifier.

    States and maps stay on the devices, and only scores come back.
    """

    def __init__(self, mosaic: Mosaic) -> None:
        self.mosaic = mosaic
        self._states: dict[Fit, State] = {}
        self._maps: dict[Fit, Any] = {}
        self._scores: dict[Fit, np.ndarray] = {}
        self._examples = cache(Plan.examples)
        self._scored = cache(lambda plan: plan.padded(plan.scored))

    def train(self, fits: list[Fit]) -> None:
        """Fit the classifiers."""

        def job(fit: Fit) -> Job:
            fit.classifier.check(examples := self._examples(fit.plan, fit.holdout))
            entropy = np.array([fit.plan.seed, fit.holdout.key % 2**32], np.uint32)
            return fit.classifier, entropy, examples

        self._run(self._states, [fit.unsmoothed for fit in fits], _fit, job, "Training")

    def state(self, fit: Fit) -> State:
        self.train([fit])
        return fetched(self._states[fit.unsmoothed])

    def scores(self, fits: list[Fit]) -> list[np.ndarray]:
        """The task's scores at each hold-out's ``score``. They are NaN if a fit diverged."""

        def job(fit: Fit) -> Job:
            return fit.classifier, self._states[fit], self._scored(fit.plan)

        missing = [fit for fit in dict.fromkeys(fits) if fit not in self._scores]
        self._classify([fit for fit in missing if fit != fit.unsmoothed])
        self._smooth(self._scores, [fit for fit in missing if fit.unsmoothed in self._maps])
        plain = [fit for fit in missing if fit not in self._scores]
        for batch in (plain[start : start + 256] for start in range(0, len(plain), 256)):
            known = set(self._states)
            self.train(batch)
            self._run(self._scores, batch, _score, job, "Scoring")
            for fit in self._states.keys() - known:  # or a grid of cheap fits would fill the memory
                if not fit.plan.costly:
                    del self._states[fit]
        rows = (fit.plan.scored.searchsorted(fit.holdout.score) for fit in fits)
        return [np.asarray(self._scores[fit])[own] for fit, own in zip(fits, rows, strict=True)]

    def scores_at(self, fits: list[Fit], labels: Labels) -> list[np.ndarray]:
        """The same at any pixels of the mosaic. These are not kept."""
        self._classify(fits)
        return list(map(np.asarray, self._smooth({}, fits, self.mosaic.locate(labels)[:2])))

    def _classify(self, fits: list[Fit]) -> None:
        fits = [fit.unsmoothed for fit in fits if fit.unsmoothed not in self._maps]
        self.train(fits)
        self._run(self._maps, fits, _map, lambda f: (f.classifier, self._states[f]), "Classifying")

    def _smooth(self, kept: dict[Fit, Any], fits: list[Fit], at: Any = None) -> list[Any]:
        def job(fit: Fit) -> Job:
            train, seed = self._examples(fit.plan, fit.holdout).train, np.uint32(fit.plan.seed)
            places, scores = at or self._scored(fit.plan)[:2], Partial(fit.task.scores)
            return fit.smoother, scores, seed, self._maps[fit.unsmoothed], train, places

        return self._run(kept, fits, _smooth_and_score, job, "Smoothing")

    def _run(
        self,
        kept: dict[Fit, Any],
        fits: list[Fit],
        function: Callable[..., Any],
        job: Callable[[Fit], Job],
        label: str,
    ) -> list[Any]:
        by_views: dict[Views, list[Fit]] = defaultdict(list)
        for fit in dict.fromkeys(fits):
            if fit not in kept:
                by_views[fit.views].append(fit)
        self.mosaic.prepare(by_views)
        for views, alike in by_views.items():
            tile, keep = self.mosaic.tile(views, everywhere=True), function in (_fit, _map)
            results = map_jobs(function, tile, [*map(job, alike)], label=label, keep=keep)
            kept.update(zip(alike, results, strict=True))
        return [kept[fit] for fit in fits]


def _fit(tile: Tile, classifier: Classifier, entropy: Array, examples: Examples) -> State:
    key = jax.random.fold_in(jax.random.key(entropy[0]), entropy[1])
    return classifier.fit(key, tile, examples)


def _map(tile: Tile, classifier: Classifier, state: State) -> Array:
    return classifier.apply(state, tile)


def _score(tile: Tile, classifier: Classifier, state: State, scored: Pixels) -> Array:
    at: Any = scored[:2]
    if classifier.pixelwise:  # it need see no other pixel
        inputs = classifier.inputs(tile).items()
        views = {k: (np.asarray(v) if classifier.host else v)[at][:, None] for k, v in inputs}
        tile, at = Tile.of(scored.present[:, None], views), np.s_[:, 0]
    return compiled(task_for(classifier.present_from).scores)(classifier.apply(state, tile)[at])


def _smooth_and_score(
    tile: Tile,
    smoother: Smoother,
    scores: Any,
    seed: Array,
    probabilities: Array,
    train: Pixels,
    at: Any,
) -> Array:
    state = smoother.fit(jax.random.key(seed), tile)
    smoothed = smoother.apply(state, probabilities, tile.seeded(train))
    # A diverged classifier must stay visible, whatever the smoother made of its NaN.
    return compiled(scores.func)(smoothed[at] + 0 * probabilities[at])
