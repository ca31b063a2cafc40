"""How well novelty finds classes that were not taught: python -m experiments.novelty"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score

import hsijax
from experiments import results, scenes, seeded
from experiments.results import Row
from experiments.scenes import LABELLINGS
from hsijax import Labels, Scene
from hsijax.splits import per_class

OPEN_SET = ("indian_pines", "potsdam", "neon_osbs", "pavia_crop")
KNOWN = (2, 3, 5, 8, 10, 11, 12, 14)  # of Indian Pines, in the protocol of Liu and others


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


PARTS = {"points": novelty, "patches": partial(novelty, patches=True), "unknown": unknown}

if __name__ == "__main__":
    seeded.run(__doc__, "novelty", PARTS, results.scores)
