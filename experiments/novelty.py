"""How well novelty finds classes that were not taught: python -m experiments.novelty

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

from collections.abc import Iterator

import numpy as np
from sklearn.metrics import roc_auc_score

import hsijax
from experiments import results, scenes, seeded
from experiments.results import Row
from hsijax import Labels, Scene
from hsijax.splits import Split, per_class
from hsijax.splits.groups import blobs

KNOWN = (2, 3, 5, 8, 10, 11, 12, 14)  # of Indian Pines, in the protocol of Liu and others


def one_patch(truth: Labels, groups: np.ndarray | None, seed: int) -> Split:
    """The largest of each class's patches."""
    split = scenes.patches(truth, groups, seed)
    train, patch = split.train, blobs(split.train)
    largest = [np.bincount(patch[train.ids == k]).argmax() for k in train.classes]
    return split._replace(train=train.take(np.isin(patch, largest)))


def _unknown_map(scene: Scene, train: Labels, seed: int) -> hsijax.Result:
    return hsijax.predict(hsijax.fit(scene, train, seed=seed, estimate=False), scene, unknown=True)


def suite(seeds: range) -> Iterator[Row]:
    """A random quarter of the classes is not taught."""
    for title, stem in scenes.at_hand(scenes.SUITE).items():
        scene, truth, groups = scenes.load(stem)
        scene = hsijax.cached(scene)
        for labelling, draw in (scenes.LABELLINGS | {"one patch": one_patch}).items():
            for seed in seeds:
                classes = np.random.default_rng(seed).permutation(truth.classes)
                known = classes[max(round(len(classes) / 4), 1) :]
                train, _, test = draw(truth, groups, seed)
                result = _unknown_map(scene, train.take(np.isin(train.ids, known)), seed)
                new, at = ~np.isin(test.ids, known), (test.rows, test.cols)
                if new.any():  # a class of one group has no test pixel
                    yield {"case": labelling, "scene": title, "method": "auto", "seed": seed} | {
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


if __name__ == "__main__":
    seeded.run(__doc__, "novelty", {"suite": suite, "unknown": unknown}, results.averages, 6)
