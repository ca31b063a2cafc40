"""The two estimates, novelty, intervals and suggestions: python -m experiments.trust

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

import hsijax
from experiments import results, scenes
from experiments.results import Row
from experiments.suite import LABELLINGS
from hsijax import Labels, Scene
from hsijax.assessment import draw_sample
from hsijax.metrics.stratified import stratified_estimates
from hsijax.splits import per_class
from hsijax.sweeps import CONTROL, curves

OPEN_SET = ("indian_pines", "potsdam", "neon_osbs", "pavia_crop")
KNOWN = (2, 3, 5, 8, 10, 11, 12, 14)  # of Indian Pines, in the protocol of Liu and others
_REDRAWS = 200  # check samples of each map
_AMOUNTS = (5, 10, 20, 40, 80)  # random labels a class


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


def _unknown_map(scene: Scene, train: Labels, seed: int) -> hsijax.Result:
    return hsijax.predict(hsijax.fit(scene, train, seed=seed, estimate=False), scene, unknown=True)


def novelty(seeds: range, patches: bool = False) -> Iterator[Row]:
    for title, stem in scenes.at_hand(scenes.SUITE).items():
        scene, truth, groups = scenes.load(stem)
        for seed in seeds if stem in OPEN_SET else ():
            classes = np.random.default_rng(seed).permutation(truth.classes)
            known = classes[max(round(len(classes) / 4), 1) :]
            if patches:
                train, _, test = LABELLINGS["patches"](truth, groups, seed)
                train = train.take(np.isin(train.ids, known))
            else:
                train = per_class(truth.take(np.isin(truth.ids, known)), 15, seed=seed).train
                test = truth.without(train)
            result = _unknown_map(scene, train, seed)
            new, at = ~np.isin(test.ids, known), (test.rows, test.cols)
            yield {"case": title, "method": "auto", "seed": seed} | {
                "auroc": roc_auc_score(new, result.novelty[at]),
                "doubt_auroc": roc_auc_score(new, -result.confidence[at]),
                "caught": np.mean(result.novelty[at][new] > 1),
                "rejected": np.mean(result.novelty[at][~new] > 1),
            }


def unknown(seeds: range) -> Iterator[Row]:
    scene, truth = hsijax.datasets.indian_pines()
    for seed in seeds:
        train = per_class(truth.take(np.isin(truth.ids, KNOWN)), 20, seed=seed).train
        result, test = _unknown_map(scene, train, seed), truth.without(train)
        new, at = ~np.isin(test.ids, KNOWN), (test.rows, test.cols)
        right, mapped = np.where(new, result.unknown_id or 0, test.ids), result.classes[at]
        plain = result.class_ids[result.probabilities[at].argmax(axis=-1)]
        facts, novel = {"case": "Indian Pines", "seed": seed}, mapped == result.unknown_id
        rates = {"caught": novel[new].mean(), "rejected": novel[~new].mean()}
        yield facts | {"method": "auto", "oa": np.mean(mapped == right)} | rates
        yield facts | {"method": "Without `--unknown`", "oa": np.mean(plain == right)}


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


def suggestions(stems: dict[str, str], split: Any, seeds: range) -> Iterator[Row]:
    ways = {curves.SUGGESTED: "Suggested", curves.ANYWHERE: "Suggested anywhere"}
    ways |= {curves.RANDOM: "Random pixels", "": "Random by class"}
    for title, stem in scenes.at_hand(stems).items():
        scene, truth, _ = scenes.load(stem)
        sweep = partial(hsijax.sweep, scene, truth, split=split, trials=len(seeds), seed=seeds[0])
        found = sweep(per_class=_AMOUNTS[:2], suggest=True).rows
        found += sweep(per_class=_AMOUNTS[2:]).rows if split == "random" else []
        for row in (row for row in found if row["recipe"] != CONTROL):
            case = {"case": f"{title}: {row['labels']}", "method": ways[row.get("way", "")]}
            wasted = {"wasted": row["wasted"] / len(row["asked"])} if "way" in row else {}
            yield case | {key: row[key] for key in ("seed", "train", "oa", "aa")} | wasted


PARTS: dict[str, Callable[[range], Iterator[Row]]] = {
    "estimates": partial(estimates, scenes.SUITE),
    "other-estimates": partial(estimates, scenes.OTHERS),
    "novelty": novelty,
    "novelty-patches": partial(novelty, patches=True),
    "unknown": unknown,
    "coverage": coverage,
    "suggestions": partial(suggestions, scenes.SUITE, "random"),
    "blocks": partial(suggestions, {"Indian Pines": "indian_pines"}, "blocks"),
}
_FORMS = {"estimates": results.estimates, "other-estimates": results.estimates}
_FORMS |= {"suggestions": results.matched, "blocks": results.curves}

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
