"""Carry out many fits in batches, and none twice."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.metrics.tasks import Task, task_for
from hsijax.ops.padding import label_rung
from hsijax.parallel.batches import fetched, parts_of
from hsijax.parallel.jobs import Job, map_jobs
from hsijax.parallel.memory import release_memory
from hsijax.parallel.programs import compiled, is_traced
from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.pipeline.fitting.plan import Plan
from hsijax.pipeline.pixel_blocks import in_pixel_blocks, over_pixels
from hsijax.pipeline.views import call
from hsijax.recipes.recipe import Views
from hsijax.smoothers.none import NoSmoothing
from hsijax.splits.holdouts import Holdout
from hsijax.stage import Classifier, Examples, Pixels, Smoother, State, Tile

_TOGETHER = 6  # fits in one map: five folds and the model
_FEWEST = 2  # with which that is worth while
_SAMPLE = 1024  # pixels that stand for the map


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


class _Group(NamedTuple):
    """Fits of one classifier and plan, which are mapped in one go."""

    fits: tuple[Fit, ...]
    views: Views


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Static:
    kind: type[Task]


class Fitter:
    """Keeps what it has computed. Fits that differ only in their smoother share a classifier.

    States and maps stay on the devices, and only scores come back.
    """

    def __init__(self, mosaic: Mosaic) -> None:
        self.mosaic = mosaic
        self._states: dict[Fit, State] = {}
        self._maps: dict[Fit, Any] = {}
        self._scores: dict[Fit, np.ndarray] = {}
        self._samples: dict[Fit, np.ndarray] = {}
        self._expected: list[Fit] = []
        self._examples = cache(Plan.examples)
        self._scored = cache(lambda own: own.padded(own.scored, 0, label_rung(len(own.scored))))

    def train(self, fits: list[Fit]) -> None:
        """Fit the classifiers."""

        def job(fit: Fit) -> Job:
            fit.classifier.check(examples := self._examples_of(fit))
            entropy = np.array([fit.plan.seed, fit.holdout.key % 2**32], np.uint32)
            return fit.classifier, entropy, examples

        self._run(self._states, [fit.unsmoothed for fit in fits], _fit, job, "Training")

    def state(self, fit: Fit) -> State:
        self.train([fit])
        return fetched(self._states[fit.unsmoothed])

    def smoother_state(self, fit: Fit) -> State:
        tile = _seeded(self.mosaic.tile(fit.views), self._examples_of(fit).train)
        return call(fit.smoother, "fit", jax.random.key(np.uint32(fit.plan.seed)), tile)

    def map(self, fit: Fit) -> Any:
        """The classifier's probabilities on the mosaic, if they have been computed."""
        return fetched(self._maps.get(fit.unsmoothed))

    def expect(self, fits: list[Fit]) -> None:
        """These will be mapped anyway, so they may share the work of others."""
        self._expected += [fit.unsmoothed for fit in fits]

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
        return [_real(fit, self._scores[fit])[own] for fit, own in zip(fits, rows, strict=True)]

    def scores_at(self, fits: list[Fit], rows: np.ndarray, cols: np.ndarray) -> list[np.ndarray]:
        """The same at any pixels of the mosaic. These are not kept."""
        self._classify(fits)
        size = label_rung(len(rows)) if self.mosaic.padding else len(rows)
        at = np.resize(rows, size), np.resize(cols, size)
        return [own[: len(rows)] for own in map(_real, fits, self._smooth({}, fits, at))]

    def sample(self, fit: Fit) -> np.ndarray:
        """The scores at a sample of the mosaic's pixels, as far as possible without a label."""
        if fit not in self._samples:
            mosaic, rng = self.mosaic, np.random.default_rng(0)
            free = np.array(mosaic.tile(fit.views).valid)
            free[fit.plan.pixels.rows, fit.plan.pixels.cols] = False
            flat = np.flatnonzero(free if free.any() else mosaic.valid)
            flat = np.resize(rng.choice(flat, min(len(flat), _SAMPLE), replace=False), _SAMPLE)
            rows, cols = np.divmod(flat.astype(np.int32), np.int32(free.shape[1]))
            if fit == fit.unsmoothed and fit.classifier.pixelwise and fit not in self._maps:
                self.train([fit])
                pixels = Pixels._make([rows, cols, rows, rows, np.ones(_SAMPLE, bool)])
                job = fit.classifier, self._states[fit], pixels
                found = _real(fit, *self._run({}, [fit], _score, lambda _: job, "Scoring"))
            else:
                (found,) = self.scores_at([fit], rows, cols)
            self._samples[fit] = found.astype(np.float32)
        return self._samples[fit]

    def _examples_of(self, fit: Fit) -> Examples:
        return self._examples(fit.plan, fit.holdout, fit.classifier)

    def _classify(self, fits: list[Fit]) -> None:
        fits = [fit.unsmoothed for fit in fits if fit.unsmoothed not in self._maps]
        alike: dict[Any, list[Fit]] = defaultdict(list)
        for fit in dict.fromkeys(fits + [fit for fit in self._expected if fit not in self._maps]):
            if fit.classifier.shares_work(size := len(self._examples_of(fit).train.rows)):
                alike[fit.plan, fit.views, fit.classifier, size].append(fit)
        groups = [
            _Group(tuple(own[start : start + _TOGETHER]), own[0].views)
            for own in alike.values()
            if len(own) >= _FEWEST and not set(own).isdisjoint(fits)
            for start in range(0, len(own), _TOGETHER)
        ]
        self.train(fits + [fit for group in groups for fit in group.fits])
        found = self._run({}, groups, _map_together, self._group_job, "Classifying")
        for group, maps in zip(groups, found, strict=True):
            self._maps.update(zip(group.fits, parts_of(maps), strict=False))
        self._run(self._maps, fits, _map, lambda f: (f.classifier, self._states[f]), "Classifying")

    def _group_job(self, group: "_Group") -> Job:
        fits = [*group.fits, *group.fits[-1:] * _TOGETHER][:_TOGETHER]
        plan, size = fits[0].plan, len(self._examples_of(fits[0]).train.rows)
        pool = np.unique(np.concatenate([fit.holdout.train for fit in fits]))
        places = np.stack([np.resize(pool.searchsorted(fit.holdout.train), size) for fit in fits])
        pixels = plan.padded(pool, max(len(pool), size), max(label_rung(len(pool)), size))
        return fits[0].classifier, pixels, places.astype(np.int32), *map(self._states.get, fits)

    def _smooth(self, kept: dict[Fit, Any], fits: list[Fit], at: Any = None) -> list[Any]:
        def job(fit: Fit) -> Job:
            train, seed = self._examples_of(fit).train, np.uint32(fit.plan.seed)
            places, task = at or self._scored(fit.plan)[:2], _Static(type(fit.task))
            return fit.smoother, task, seed, self._maps[fit.unsmoothed], train, places

        return self._run(kept, fits, _smooth_and_score, job, "Smoothing")

    def _run(
        self,
        kept: dict[Any, Any],
        fits: list[Any],
        function: Callable[..., Any],
        job: Callable[[Any], Job],
        label: str,
    ) -> list[Any]:
        by_views: dict[Views, list[Fit]] = defaultdict(list)
        for fit in dict.fromkeys(fits):
            if fit not in kept:
                by_views[fit.views].append(fit)
        self.mosaic.prepare(by_views)
        for views, alike in by_views.items():
            tile = self.mosaic.tile(views, everywhere=True)
            jobs, keep = [*map(job, alike)], function in (_fit, _map, _map_together)
            parts = function is not _score
            results = map_jobs(function, tile, jobs, label=label, keep=keep, in_parts=parts)
            kept.update(zip(alike, results, strict=True))
            if self.mosaic.crowded:
                release_memory()
        return [kept[fit] for fit in fits]


def _real(fit: Fit, scores: Any) -> np.ndarray:
    """Without the classes that are padding."""
    return np.asarray(scores)[:, : len(fit.plan.labels.classes)]


def _fit(tile: Tile, classifier: Classifier, entropy: Array, examples: Examples) -> State:
    return call(classifier, "fit", compiled(_key, "brief")(entropy), tile, examples)


def _key(entropy: Array) -> Array:
    return jax.random.fold_in(jax.random.key(entropy[0]), entropy[1])


def _map(tile: Tile, classifier: Classifier, state: State) -> Array:
    return _over(tile, classifier, type(classifier).apply, state)


def _map_together(
    tile: Tile, classifier: Classifier, pool: Pixels, places: Array, *states: State
) -> list[Array]:
    return _over(tile, classifier, _each, call(classifier, "merged", states, tile, pool, places))


def _over(tile: Tile, classifier: Classifier, function: Callable[..., Any], state: State) -> Any:
    if in_pixel_blocks(classifier) and not is_traced():
        return over_pixels(function, (classifier, state), tile)
    return (function if classifier.host else compiled(function))(classifier, state, tile)


def _each(classifier: Classifier, state: State, tile: Tile) -> list[Array]:
    return jnp.split(classifier.apply(state, tile), _TOGETHER, axis=-1)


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
    task: _Static,
    seed: Array,
    probabilities: Array,
    train: Pixels,
    at: Any,
) -> Array:
    """By the same programs that the model is later fitted and mapped with."""
    tile = _seeded(tile, train)
    state = call(smoother, "fit", jax.random.key(seed), tile)
    guides = {name: tile.views[name] for name in smoother.guides}
    smoothed = call(smoother, "apply", state, probabilities, tile._replace(views=guides))
    return compiled(_scores_at, "brief")(task, smoothed, probabilities, at)


def _seeded(tile: Tile, train: Pixels) -> Tile:
    return tile._replace(seeds=compiled(_seeds, "brief")(tile._replace(views={}), train))


def _seeds(tile: Tile, train: Pixels) -> Array:
    return tile.seeded(train).seeds


def _scores_at(task: _Static, smoothed: Array, probabilities: Array, at: Any) -> Array:
    # A diverged classifier must stay visible, whatever the smoother made of its NaN.
    return task.kind.scores(smoothed[at] + 0 * probabilities[at])
