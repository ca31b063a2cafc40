"""Fit and score many candidates on many parts, in batches, and nothing twice."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hsijax.pipeline.fitting.plan import Part
from hsijax.pipeline.fitting.preparing import Workspace
from hsijax.recipes.recipe import Views
from hsijax.scene import Labels
from hsijax.smoothers import NoSmoothing
from hsijax.stage import Classifier, Examples, Pixels, Probabilities, Smoother, State, Tile
from hsijax.training import map_jobs

_FLOOR = 1e-30


class Fit(NamedTuple):
    views: Views
    classifier: Classifier
    part: Part
    member: int | None = None


class Run(NamedTuple):
    fit: Fit
    smoother: Smoother = NoSmoothing()


Request = TypeVar("Request", Fit, Run)


class Evaluator:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._states: dict[Fit, State] = {}
        self._maps: dict[Fit, Probabilities] = {}
        self._logits: dict[Run, np.ndarray] = {}
        self._examples: dict[Part, Examples] = {}

    def states(self, fits: list[Fit]) -> list[State]:
        def job(fit: Fit) -> tuple[Any, ...]:
            member = None if fit.member is None else np.int32(fit.member)
            return fit.classifier, _entropy(fit.part), self.examples(fit.part), member

        def members(fit: Fit) -> list[Fit]:
            return [fit._replace(member=k) for k in range(fit.classifier.members)]

        missing = [fit for fit in dict.fromkeys(fits) if fit not in self._states]
        for fit in missing:
            fit.classifier.check(self.examples(fit.part))
        alone = [one for fit in missing for one in members(fit) or [fit]]
        self._fill(self._states, alone, _fit, job, "Training")
        for fit in filter(members, missing):
            states = map(self._states.pop, members(fit))
            self._states[fit] = jax.tree.map(lambda *leaves: np.stack(leaves), *states)
        return [self._states[fit] for fit in fits]

    def maps(self, fits: list[Fit]) -> list[Probabilities]:
        """The classifier's probabilities over the whole workspace."""
        self.states([fit for fit in fits if fit not in self._maps])
        self._fill(self._maps, fits, _map, lambda f: (f.classifier, self._states[f]), "Classifying")
        return [self._maps[fit] for fit in fits]

    def logits(self, runs: list[Run]) -> list[np.ndarray]:
        """Log-probabilities at each trial's sample, less their maximum. NaN if a fit diverged.

        A multi-label classifier's are the probabilities themselves.
        """
        missing = [run for run in dict.fromkeys(runs) if run not in self._logits]
        self.maps([run.fit for run in missing if run.smoother != NoSmoothing()])
        mapped = [run for run in missing if run.fit in self._maps]
        self._fill(self._logits, mapped, _smooth_and_score, self._smoothing_job, "Smoothing")
        plain = [run for run in missing if run not in self._logits]
        # States of cheap candidates are dropped after each batch: a grid would fill the memory.
        for start in range(0, len(plain), 256):
            batch = plain[start : start + 256]
            known = set(self._states)
            self.states([run.fit for run in batch])
            self._fill(self._logits, batch, _score, self._scoring_job, "Scoring")
            for fit in self._states.keys() - known:
                if not fit.part.trial.costly:
                    del self._states[fit]
        return [np.asarray(self._logits[run])[: len(run.fit.part.trial.sample)] for run in runs]

    def logits_at(self, runs: list[Run], labels: Labels) -> list[np.ndarray]:
        """The same at any pixels of the workspace. These are not kept."""
        rows, cols, _ = self.workspace.locate(labels)
        pixels = Pixels._make([rows, cols, rows[:0], rows[:0], np.ones(len(rows), bool)])
        found: dict[Run, Any] = {}
        self.maps([run.fit for run in runs])
        self._fill(
            found,
            runs,
            _smooth_and_score,
            lambda run: (*self._smoothing_job(run)[:-1], pixels),
            "Mapping",
        )
        return [np.asarray(found[run]) for run in runs]

    def examples(self, part: Part) -> Examples:
        if part not in self._examples:
            self._examples[part] = part.trial.examples(part)
        return self._examples[part]

    def _scoring_job(self, run: Run) -> tuple[Any, ...]:
        trial = run.fit.part.trial
        return run.fit.classifier, self._states[run.fit], trial.sampled_pixels

    def _smoothing_job(self, run: Run) -> tuple[Any, ...]:
        part = run.fit.part
        seeds, scored = self.examples(part).train, part.trial.sampled_pixels
        return run.smoother, np.uint32(part.trial.seed), self._maps[run.fit], seeds, scored

    def _fill(
        self,
        cache: dict[Request, Any],
        requests: Iterable[Request],
        function: Callable[..., Any],
        job: Callable[[Request], tuple[Any, ...]],
        label: str,
    ) -> None:
        by_views: dict[Views, list[Request]] = defaultdict(list)
        for request in dict.fromkeys(requests):
            if request not in cache:
                by_views[(request.fit if isinstance(request, Run) else request).views].append(
                    request
                )
        self.workspace.prepare(by_views)
        for views, alike in by_views.items():
            jobs = [job(request) for request in alike]
            results = map_jobs(function, self.workspace.tile(views), jobs, label=label)
            cache.update(zip(alike, results, strict=True))


def _entropy(part: Part) -> np.ndarray:
    return np.array([part.trial.seed, sum(1 << fold for fold in part.held) % 2**32], np.uint32)


def _fit(
    tile: Tile, classifier: Classifier, entropy: Array, examples: Examples, member: Array | None
) -> State:
    key = jax.random.fold_in(jax.random.key(entropy[0]), entropy[1])
    if member is not None:
        return classifier.fit_member(key, tile, examples, member)
    return classifier.fit(key, tile, examples)


def _map(tile: Tile, classifier: Classifier, state: State) -> Probabilities:
    return classifier.apply(state, tile)


def _score(tile: Tile, classifier: Classifier, state: State, scored: Pixels) -> Array:
    if not classifier.pixelwise:
        return _kept(classifier.apply(state, tile)[scored.rows, scored.cols], scored)
    views = {
        name: (np.asarray(view) if classifier.host else view)[scored.rows, scored.cols][:, None]
        for name, view in classifier.inputs(tile).items()
    }
    return _kept(classifier.apply(state, Tile.of(scored.present[:, None], views))[:, 0], scored)


def _smooth_and_score(
    tile: Tile,
    smoother: Smoother,
    seed: Array,
    probabilities: Probabilities,
    seeds: Pixels,
    scored: Pixels,
) -> Array:
    if seeds.multi_label:
        return probabilities[scored.rows, scored.cols]
    state = smoother.fit(jax.random.key(seed), tile)
    smoothed = smoother.apply(state, probabilities, tile.seeded(seeds))
    # A diverged classifier must stay visible, whatever the smoother made of its NaN.
    return _log(smoothed[scored.rows, scored.cols] + 0 * probabilities[scored.rows, scored.cols])


def _kept(probabilities: Array, scored: Pixels) -> Array:
    return probabilities if scored.multi_label else _log(probabilities)


@jax.jit
def _log(probabilities: Array) -> Array:
    # Half precision, because a search keeps thousands of these. The best class is exactly 0.
    logits = jnp.log(jnp.maximum(probabilities, _FLOOR))
    return (logits - logits.max(axis=-1, keepdims=True)).astype(jnp.float16)
