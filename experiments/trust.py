"""The two estimates, and the intervals of a check sample: python -m experiments.trust

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import hsijax
from experiments import results, scenes
from experiments.results import Row
from experiments.suite import LABELLINGS
from hsijax.assessment import draw_sample
from hsijax.metrics.stratified import stratified_estimates
from hsijax.splits import per_class

_REDRAWS = 200  # check samples of each map


def estimates(stems: dict[str, str], seeds: range) -> Iterator[Row]:
    for title, stem in scenes.at_hand(stems).items():
        scene, truth, groups = scenes.load(stem)
        for labelling, draw in LABELLINGS.items():
            for seed in seeds:
                train, _, test = draw(truth, groups, seed)
                model = hsijax.fit(scene, train, seed=seed)
                mapped = hsijax.predict(model, scene).classes[test.rows, test.cols]
                row = {"case": f"{title}: {labelling}", "method": "auto", "seed": seed}
                row["aa"] = hsijax.metrics.score(test.ids, mapped).aa
                if own := model.estimate:
                    yield row | {"estimated_aa": own["aa"], "across_aa": own["across_map"]["aa"]}


def coverage(seeds: range) -> Iterator[Row]:
    """Only pixels with a truth are mapped, so that the true figures are known."""
    maps = [("indian_pines", 2), ("indian_pines", 15), ("indian_pines", 50), ("potsdam", 10)]
    titles = {stem: title for title, stem in scenes.at_hand(scenes.SUITE).items()}
    for stem, count in (own for own in maps if own[0] in titles):
        scene, truth, _ = scenes.load(stem)
        for seed in seeds:
            model = hsijax.fit(scene, per_class(truth, count, seed=seed).train, estimate=False)
            full = truth.to_array()
            mapped = np.where(full > 0, hsijax.predict(model, scene).classes, 0)
            row = {"case": f"{titles[stem]}, {count} a class", "method": "auto", "seed": seed}
            yield row | _covered(mapped, full, range(seed * _REDRAWS, (seed + 1) * _REDRAWS))


def _covered(mapped: np.ndarray, truth: np.ndarray, seeds: range) -> Row:
    classes, counts = np.unique(truth[truth > 0], return_counts=True)
    true = np.array([np.mean((mapped == truth)[truth > 0]), *counts / counts.sum()])
    intervals = []
    for seed in seeds:
        rows, cols, strata, sizes = draw_sample(mapped, 300, seed=seed, unlabelled=[0])
        index, pixels = np.searchsorted([*sizes], strata), np.array([*sizes.values()])
        found = stratified_estimates(strata, truth[rows, cols], index, pixels, classes)
        intervals.append([own[2:] for own in (found.oa, *found.shares)])
    low, high = np.moveaxis(np.array(intervals), -1, 0)
    held = ((low <= true) & (true <= high)).mean(axis=0)
    shares = {"share_coverage": held[1:].mean(), "least_coverage": held[1:].min()}
    return {"oa": true[0], "coverage": held[0], "width": (high - low)[:, 0].mean()} | shares


PARTS: dict[str, Callable[[range], Iterator[Row]]] = {
    "estimates": partial(estimates, scenes.SUITE),
    "other-estimates": partial(estimates, scenes.OTHERS),
    "coverage": coverage,
}
_FORMS = {"estimates": results.estimates, "other-estimates": results.estimates}

if __name__ == "__main__":
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="?", default=10, type=int)
    parser.add_argument("--seed", default=scenes.FIRST_SEED, type=int, help="tune on others")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--results", type=Path, default=results.FOLDER, help="the CSVs' folder")
    options = parser.parse_args()
    for part in options.only:
        if rows := list(PARTS[part](range(options.seed, options.seed + options.trials))):
            results.write(options.results / f"trust-{part}.csv", rows)
            print(f"\ntrust-{part}\n\n{_FORMS.get(part, results.scores)(rows)}", flush=True)
