"""Carry out many fits in batches, and none twice."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import PyTree

from hsijax.classifiers.kernel_ridge import KernelRidge
from hsijax.classifiers.kernel_ridge_states import TOGETHER
from hsijax.classifiers.segmentation.ground import CropClassifier, Ground
from hsijax.metrics.tasks import Task, task_for
from hsijax.ops.padding import padded, padded_channels
from hsijax.parallel.batches import fetched
from hsijax.parallel.jobs import Job, map_jobs
from hsijax.parallel.memory import release_memory
from hsijax.parallel.pixel_blocks import LARGE_TILE, Places, at_pixels, on_one_cpu
from hsijax.parallel.programs import calls_compiled
from hsijax.parallel.threads import side_by_side
from hsijax.pipeline.fitting.plan import Plan
from hsijax.pipeline.preparation.training_tile import TrainingTile
from hsijax.pipeline.stage_calls import call, key_for
from hsijax.recipes.recipe import Views
from hsijax.smoothers.none import NoSmoothing
from hsijax.splits.holdouts import Holdout
from hsijax.stage import (
    Classifier,
    Examples,
    Pixels,
    Probabilities,
    Smoother,
    Source,
    State,
    Tile,
    is_pixelwise,
)

_SAMPLE = 1024  # pixels that stand for the map
_AT_ONCE = 256  # fits whose states are held only to score them
_LARGE = 2**16  # pixels of a tile, from which memory is given back after each step
_tried: set[tuple[str, tuple[int, ...]]] = set()  # kinds of smoother, with the shapes of tiles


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
    def inner(self) -> list["Fit"]:
        """The same candidate on the hold-outs that choose for this one."""
        return [self._replace(holdout=holdout) for holdout in self.holdout.inner]

    @property
    def task(self) -> Task:
        return task_for(self.classifier.present_from)


class Fitter:
    """Keeps what it has computed. Fits that differ only in their smoother share a classifier.

    States and maps stay on the devices, and only scores come back.
    """

    def __init__(self, tile: TrainingTile, seconds: dict[str, float]) -> None:
        self.tile, self.seconds = tile, seconds
        self._states: dict[Fit, State] = {}
        self._maps: dict[Fit, Probabilities] = {}
        self._scores: dict[Fit, np.ndarray] = {}
        self._examples = cache(Plan.examples)
        self._scored = cache(lambda plan: plan.padded(plan.scored)[:2])

    def train(self, fits: list[Fit]) -> None:
        """Fit the classifiers."""

        def job(fit: Fit) -> Job:
            examples = self._examples(fit.plan, fit.holdout)
            seeds = np.uint32(fit.plan.seed), np.uint32(fit.holdout.key % 2**32)
            return fit.classifier.bound(self._source(fit, examples)), seeds, examples

        for fit in (fit.unsmoothed for fit in fits):
            if isinstance(fit.classifier, CropClassifier) and fit not in self._states:
                key = key_for(fit.plan.seed, fit.holdout.key % 2**32)
                self._states[fit] = fit.classifier.fit_ground(key, self._ground(fit))
        self._run(self._states, [fit.unsmoothed for fit in fits], _fit, job, "Training")

    def classify(self, fits: list[Fit]) -> None:
        """Compute the classifiers' probabilities on the whole tile."""
        fits = [own for own in dict.fromkeys(f.unsmoothed for f in fits) if own not in self._maps]
        self.train(fits)
        if on_one_cpu():
            self._classify_folds_together(fits)
        self._run(self._maps, fits, _map, lambda f: (f.classifier, self._states[f]), "Classifying")

    @contextmanager
    def compiling(self, fits: Iterable[Fit]) -> Iterator[None]:
        """Meanwhile a thread tries their smoothers on even odds, so that those compile early.

        That serves a CPU, on which the classifier's compilation leaves a core idle.
        """
        early = on_one_cpu() and self.tile.valid.size < LARGE_TILE
        with ThreadPoolExecutor(1) as pool:
            for fit in (own for own in fits if early and own != own.unsmoothed):
                if (key := (fit.smoother.kind, self.tile.valid.shape)) in _tried:
                    continue
                _tried.add(key)
                tile, examples = self.tile.tile(fit.views), self._examples(fit.plan, fit.holdout)
                even = np.ones((*tile.valid.shape, examples.n_classes), np.float32)
                seed, at = np.uint32(fit.plan.seed), self._scored(fit.plan)
                job: Job = fit.smoother, Partial(fit.task.scores), seed, even, examples.train, at
                # Any error comes again from the real work.
                pool.submit(copy_context().run, partial(_smooth_and_score, tile, *job))
            yield

    def state(self, fit: Fit) -> State:
        self.train([fit])
        return fetched(self._states[fit.unsmoothed])

    def smoother_state(self, fit: Fit) -> State:
        tile = self.tile.tile(fit.views).seeded(self._examples(fit.plan, fit.holdout).train)
        return call(fit.smoother, "fit", key_for(fit.plan.seed, 0), tile)

    def map(self, fit: Fit) -> Probabilities | None:
        """The classifier's probabilities on the tile, if they have been computed."""
        return fetched(self._maps.get(fit.unsmoothed))

    def scores(self, fits: list[Fit]) -> list[np.ndarray]:
        """The task's scores at each hold-out's ``score``. They are NaN if a fit diverged."""

        def job(fit: Fit) -> Job:
            return fit.classifier, self._states[fit], self._scored(fit.plan)

        missing = [fit for fit in dict.fromkeys(fits) if fit not in self._scores]
        self.classify([fit for fit in missing if fit != fit.unsmoothed])
        self._smooth(self._scores, [fit for fit in missing if fit.unsmoothed in self._maps])
        plain = [fit for fit in missing if fit not in self._scores]
        for batch in (plain[start : start + _AT_ONCE] for start in range(0, len(plain), _AT_ONCE)):
            known = set(self._states)
            self.train(batch)
            self._run(self._scores, batch, _score, job, "Scoring")
            for fit in self._states.keys() - known:  # or a grid of cheap fits would fill the memory
                if not fit.plan.costly:
                    del self._states[fit]
        rows = (fit.plan.scored.searchsorted(fit.holdout.score) for fit in fits)
        return [np.asarray(self._scores[fit])[own] for fit, own in zip(fits, rows, strict=True)]

    def scores_at(self, fits: list[Fit], rows: np.ndarray, cols: np.ndarray) -> list[np.ndarray]:
        """The same at any pixels of the tile. These are not kept."""
        self.classify(fits)
        size = fits[0].plan.padded_size(len(rows))
        at = np.resize(rows, size), np.resize(cols, size)
        return [np.asarray(own)[: len(rows)] for own in self._smooth({}, fits, at)]

    def sample(self, fit: Fit) -> np.ndarray:
        """The scores at a sample of the tile's pixels, as far as possible without a label.

        Where several scenes have full masks, the few pixels without one do not stand for a map.
        """
        valid, rng = np.array(self.tile.tile(fit.views).valid), np.random.default_rng(0)
        (free := valid.copy())[fit.plan.pixels.rows, fit.plan.pixels.cols] = False
        least = valid.sum() // 2 if len(self.tile.prepared.scenes) > 1 else 0
        flat = np.flatnonzero(free if free.sum() > least else valid)
        flat = np.resize(rng.choice(flat, min(len(flat), _SAMPLE), replace=False), _SAMPLE)
        rows, cols = np.divmod(flat.astype(np.int32), np.int32(free.shape[1]))
        return self.scores_at([fit], rows, cols)[0].astype(np.float32)

    def _source(self, fit: Fit, examples: Examples) -> Source:
        """With wavelengths, if the classifier reads one view and that still holds the bands."""
        prepared, names = self.tile.prepared, fit.classifier.views
        several = bool(prepared.scenes.places)
        source = Source(None if several else prepared.scenes[0], several=several, examples=examples)
        first, *others = (view for name, view in fit.views if name in names or not names)
        if others or not all(stage.keeps_bands for stage in first):
            return source
        return source._replace(wavelengths=prepared.bands.wavelengths, widths=prepared.bands.widths)

    def _ground(self, fit: Fit) -> Ground:
        inputs = fit.classifier.inputs(self.tile.tile(fit.views))
        extents = self.tile.prepared.scenes.extents
        read = self.tile.reader([dict(fit.views)[name] for name in inputs])
        channels = sum(image.shape[-1] for image in inputs.values())
        labels = fit.plan.trained(fit.holdout, extents)
        return Ground(extents, read, channels, labels, fit.plan.labels.classes)

    def _classify_folds_together(self, fits: list[Fit]) -> None:
        """Kernel ridge computes each pixel's kernels once for all the folds of a plan."""
        alike: dict[tuple[Plan, Views, KernelRidge, bool], list[Fit]] = defaultdict(list)
        for fit in fits:
            if isinstance(fit.classifier, KernelRidge):
                on_landmarks = len(fit.holdout.train) > fit.classifier.exact  # no fold has those
                alike[fit.plan, fit.views, fit.classifier, on_landmarks].append(fit)
        order, works = list[Fit](), []
        for (_, views, ridge, _), own in alike.items():
            for group in (own[start : start + TOGETHER] for start in range(0, len(own), TOGETHER)):
                states = [self._states[fit] for fit in group]
                works.append(partial(ridge.apply_together, states, self.tile.tile(views)))
                order += group
        self._maps.update(zip(order, chain(*side_by_side(works)), strict=True))

    def _smooth(
        self, kept: dict[Fit, np.ndarray], fits: list[Fit], at: Places | None = None
    ) -> list[np.ndarray]:
        def job(fit: Fit) -> Job:
            train = self._examples(fit.plan, fit.holdout).train
            places = at or self._scored(fit.plan)
            scores, seed = Partial(fit.task.scores), np.uint32(fit.plan.seed)
            return fit.smoother, scores, seed, self._maps[fit.unsmoothed], train, places

        return self._run(kept, fits, _smooth_and_score, job, "Smoothing")

    def _run(
        self,
        kept: dict[Fit, PyTree],
        fits: list[Fit],
        function: Callable[..., PyTree],
        job: Callable[[Fit], Job],
        label: str,
    ) -> list[PyTree]:
        by_views: dict[Views, list[Fit]] = defaultdict(list)
        for fit in dict.fromkeys(fits):
            if fit not in kept:
                by_views[fit.views].append(fit)
        self.tile.compute(by_views)
        for views, alike in by_views.items():
            results = map_jobs(
                function,
                self.tile.tile(views, everywhere=True),
                [*map(job, alike)],
                label=label,
                keep=function in (_fit, _map),
                placement=self.tile.placement,
            )
            kept.update(zip(alike, results, strict=True))
            if self.tile.valid.size > _LARGE:
                release_memory()
        return [kept[fit] for fit in fits]


@calls_compiled
def _fit(
    tile: Tile, classifier: Classifier, seeds: tuple[Array, Array], examples: Examples
) -> State:
    return call(classifier, "fit", key_for(*seeds), tile, examples)


@calls_compiled
def _map(tile: Tile, classifier: Classifier, state: State) -> Probabilities:
    return call(classifier, "apply", state, tile)


@calls_compiled
def _score(tile: Tile, classifier: Classifier, state: State, at: Places) -> Array:
    scores = task_for(classifier.present_from).scores
    if not is_pixelwise(classifier):
        return scores(at_pixels(call(classifier, "apply", state, tile), at))
    columns = at_pixels(classifier.inputs(tile), (at[0][:, None], at[1][:, None]))
    column = Tile.of(np.ones((len(at[0]), 1), bool), columns)  # it need see no other pixel
    index = np.arange(len(at[0]))
    return scores(at_pixels(call(classifier, "apply", state, column), (index, 0 * index)))


@calls_compiled
def _smooth_and_score(
    tile: Tile,
    smoother: Smoother,
    scores: Partial,
    seed: Array,
    probabilities: Probabilities,
    train: Pixels,
    at: Places,
) -> Array:
    """By the same programs that the model is later fitted and mapped with."""
    tile, (*shape, classes) = tile.seeded(train), probabilities.shape
    state = call(smoother, "fit", key_for(seed, 0), tile)
    guided = tile._replace(views={name: tile.views[name] for name in smoother.guides})
    wide = smoother.paddable and on_one_cpu()
    given = padded(probabilities, (*shape, padded_channels(classes))) if wide else probabilities
    smoothed, plain = at_pixels((call(smoother, "apply", state, given, guided), probabilities), at)
    # A diverged classifier must stay visible, whatever the smoother made of its NaN.
    return scores(smoothed[:, :classes] + 0 * plain)
