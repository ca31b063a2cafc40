"""Run the studies of many trials side by side: choose, calibrate and estimate."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hsijax.metrics import controls, evaluation
from hsijax.metrics.calibration import fit_temperature, least_brier
from hsijax.metrics.multi_label import Votes
from hsijax.pipeline.fitting.fitter import Evaluator, Fit, Run
from hsijax.pipeline.fitting.plan import Part, Study, Trial
from hsijax.progress import timed
from hsijax.recipes.choices import Ranked, Verdict, candidates, choose, has_choice
from hsijax.recipes.recipe import Recipe, build_views
from hsijax.scene import Labels
from hsijax.stage import Classifier, Smoother, build

Built = TypeVar("Built")
_SHOWN = 5  # candidates of a choice that the report lists


class Outcome(NamedTuple):
    run: Run
    temperature: float
    choices: list[dict[str, Any]]
    estimate: dict[str, Any] | None


def select(
    evaluator: Evaluator, entries: list[tuple[Recipe, Trial]], seconds: dict[str, float]
) -> list[Outcome]:
    """Views and classifier are chosen first, without smoothing, and then the smoother."""
    studies = [study for _, trial in entries for study in trial.studies]
    recipes = [recipe for recipe, trial in entries for _ in trial.studies]
    fronts = _memoized(lambda v: (build_views(v["views"]), build(Classifier, v["classifier"])))
    backs = _memoized(lambda value: build(Smoother, value["smoother"]))

    def fit_of(index: int, value: Any) -> Fit:
        return Fit(*fronts(value), studies[index].final)

    with timed("views", seconds):
        tables = (c.value for recipe, _ in entries for c in candidates(recipe.tree["views"]))
        evaluator.workspace.prepare(map(_memoized(build_views), tables))
    with timed("classifier", seconds):
        first = _rank(
            evaluator, studies, [r.front for r in recipes], lambda k, v: Run(fit_of(k, v))
        )
        fits = [fit_of(k, ranking[0].candidate.value) for k, ranking in enumerate(first)]
        # With the fits that the smoothers will need, so that no core waits for a lone one.
        checks = [
            f._replace(part=part)
            for f, s in zip(fits, studies, strict=True)
            for part, _ in _calibrating(s)
        ]
        evaluator.states(fits + checks)
    with timed("smoother", seconds):
        second = _rank(
            evaluator, studies, [r.back for r in recipes], lambda k, v: Run(fits[k], backs(v))
        )
    runs = [Run(fit, backs(r[0].candidate.value)) for fit, r in zip(fits, second, strict=True)]

    with timed("calibration and estimate", seconds):
        mains = np.cumsum([0, *(len(trial.studies) for _, trial in entries)]).tolist()
        wanted = [_on(runs[k], part) for k in mains[:-1] for part, _ in _calibrating(studies[k])]
        evaluator.logits(
            wanted + [r for r, s in zip(runs, studies, strict=True) if s.outer is not None]
        )
        return [
            Outcome(
                runs[k],
                _temperature(evaluator, studies[k], runs[k]),
                [
                    _record(studies[k], ranking)
                    for ranking in (first[k], second[k])
                    if len(ranking) > 1
                ],
                _estimate(evaluator, trial, dict(zip(trial.studies, runs[k:], strict=False))),
            )
            for k, (_, trial) in zip(mains, entries, strict=False)
        ]


def _rank(
    evaluator: Evaluator, studies: list[Study], nodes: list[Any], run_of: Callable[[int, Any], Run]
) -> list[list[Ranked]]:
    # A node with nothing to choose is not scored.
    checked = [
        s if has_choice(node) else s._replace(checks=())
        for s, node in zip(studies, nodes, strict=True)
    ]

    def judge(asked: list[tuple[int, Any]]) -> list[Verdict]:
        runs = [run_of(index, value) for index, value in asked]
        needed = [
            [_on(_simplest(run), part) for part, _ in checked[index].checks]
            for (index, _), run in zip(asked, runs, strict=True)
        ]
        logits = iter(evaluator.logits([run for group in needed for run in group]))
        return [
            _verdict(checked[index], run, [next(logits) for _ in group])
            for (index, _), run, group in zip(asked, runs, needed, strict=True)
        ]

    return choose(nodes, judge, margins=[s.final.trial.fitting.margin for s in studies])


def _pooled(study: Study, logits: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Logits, true classes and weights of the pixels that the study's checks held out."""
    trial = study.final.trial
    index = [np.flatnonzero(trial.scored(fold)) for _, fold in study.checks]
    pooled = np.concatenate([values[rows] for values, rows in zip(logits, index, strict=True)])
    rows = np.concatenate(index)
    return pooled.astype(np.float32), trial.targets[trial.sample[rows]], trial.weights[rows]


def _verdict(study: Study, run: Run, logits: list[np.ndarray]) -> Verdict:
    strength = run.fit.classifier.strength + run.smoother.strength
    if not study.checks:
        return Verdict(0.0, strength)
    pooled, truth, weights = _pooled(study, logits)
    if np.isnan(pooled).any():
        return Verdict(np.inf, strength)
    threshold = run.fit.classifier.present_from
    errors = (
        pooled.argmax(axis=1) != truth
        if threshold is None
        else (Votes(pooled, threshold).present != truth).mean(axis=1)
    )
    error = wrong = round(float(np.average(errors, weights=weights)), 9)
    if study.final.trial.fitting.metric == "brier":
        error = round(
            least_brier(pooled, truth, weights)
            if threshold is None
            else float(np.average(np.square(pooled - truth).sum(axis=1), weights=weights)),
            4,
        )
    return Verdict(error, strength, 1 - wrong)


def _calibrating(study: Study) -> tuple[tuple[Part, int], ...]:
    """The votes of a multi-label classifier are neither smoothed nor scaled."""
    return () if study.final.trial.needs.multi_label else study.checks


def _temperature(evaluator: Evaluator, study: Study, run: Run) -> float:
    if not _calibrating(study):
        return 1.0
    logits, truth, _ = _pooled(study, evaluator.logits([_on(run, p) for p, _ in study.checks]))
    return 1.0 if np.isnan(logits).any() else fit_temperature(logits, truth)


def _estimate(evaluator: Evaluator, trial: Trial, runs: dict[Study, Run]) -> dict[str, Any] | None:
    outer = {s: trial.scored(s.outer) for s in trial.studies if s.outer is not None}
    if not outer:
        return None
    index = np.concatenate([trial.sample[held] for held in outer.values()])
    weights = np.concatenate([trial.weights[held] for held in outer.values()])
    ids, truth = trial.class_ids, trial.train.take(index)

    def answers(study: Study, held: np.ndarray) -> evaluation.Answers:
        run = runs[study]
        return evaluation.answers(
            evaluator.logits([run])[0][held], ids, run.fit.classifier.present_from
        )

    given = evaluation.joined([answers(*pair) for pair in outer.items()])
    summary = evaluation.summary(truth, given, ids, groups=trial.groups[index], weights=weights)

    def spectra(labels: Labels) -> np.ndarray:
        return evaluator.workspace.groundwork.spectra(labels).image[:, 0]

    guesses = [
        controls.predict(
            trial.train.take(trial.trained(s.final)), trial.train.take(trial.sample[held]), spectra
        )
        for s, held in outer.items()
    ]
    return summary | {
        "method": "one hold-out" if trial.costly else f"{len(outer)} nested folds",
        "grouped": trial.folds.grouped,
        "controls": {
            name: evaluation.figures(
                truth, evaluation.joined([g[name] for g in guesses]), ids, weights
            )
            for name in guesses[0]
        },
    }


def _record(study: Study, ranking: list[Ranked]) -> dict[str, Any]:
    trial = study.final.trial
    basis = "validation labels" if trial.validated else "a hold-out" if trial.costly else "folds"
    return {
        "basis": basis if study.checks else None,
        "pixels": sum(int(trial.scored(fold).sum()) for _, fold in study.checks),
        "candidates": len(ranking),
        "diverged": sum(verdict.error == np.inf for _, verdict in ranking),
        "metric": trial.fitting.metric,
        "margin": trial.fitting.margin,
        "best": [
            {"settings": candidate.picks, "accuracy": verdict.accuracy, "error": verdict.error}
            for candidate, verdict in ranking[:_SHOWN]
            if np.isfinite(verdict.accuracy)
        ],
    }


def _on(run: Run, part: Part) -> Run:
    return run._replace(fit=run.fit._replace(part=part))


def _simplest(run: Run) -> Run:
    fit = run.fit._replace(classifier=run.fit.classifier.simplest())
    return Run(fit, run.smoother.simplest())


def _memoized(builder: Callable[[Any], Built]) -> Callable[[Any], Built]:
    """Every study asks for the same tables, and building a stage checks all its settings."""
    built: dict[str, Built] = {}

    def cached(value: Any) -> Built:
        if (text := json.dumps(value)) not in built:
            built[text] = builder(value)
        return built[text]

    return cached
