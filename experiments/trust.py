"""The intervals of a check sample: python -m experiments.trust

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

from collections.abc import Iterator

import numpy as np

import hsijax
from experiments import results, scenes, seeded
from experiments.results import Row
from hsijax.assessment import draw_sample
from hsijax.metrics.stratified import stratified_estimates
from hsijax.splits import per_class

_REDRAWS = 200  # check samples of each map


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


if __name__ == "__main__":
    seeded.run(__doc__, "trust", {"coverage": coverage}, results.scores)
