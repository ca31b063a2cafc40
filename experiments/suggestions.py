"""Suggested labels against as many random ones: python -m experiments.suggestions

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import hsijax
from experiments import results, scenes, seeded
from experiments.results import Row
from hsijax import Labels, Scene

STARTS = scenes.LABELLINGS | {"points": lambda truth, _, seed: scenes.points(truth, None, seed, 2)}
_ROUNDS, _EACH = 4, 2  # a round asks for so many labels a class
_BATCH = 20  # as in a result's suggestions.csv


def _loaded() -> Iterator[tuple[str, Scene, Labels, np.ndarray | None]]:
    for title, stem in scenes.at_hand(scenes.SUITE).items():
        scene, truth, groups = scenes.load(stem)
        yield title, hsijax.cached(scene), truth, groups


def _suggested(model: hsijax.Model, scene: Scene, truth: Labels, count: int) -> np.ndarray:
    """Indices into the scene in reading order, of pixels that have a truth."""
    return hsijax.suggest(model, scene, count, truth.to_array() > 0) @ [scene.cols, 1]


def _grown(scene: Scene, truth: Labels, start: Labels, seed: int) -> dict[str, tuple[Labels, Any]]:
    """Each way's labels, and its map."""

    def fitted(flat: np.ndarray) -> tuple[hsijax.Model, tuple[Labels, np.ndarray]]:
        labels = truth.take(np.isin(truth.flat, flat))
        model = hsijax.fit(scene, labels, seed=seed, estimate=False)
        return model, (labels, np.array(hsijax.predict(model, scene).classes))

    count, found = _EACH * len(truth.classes), {}
    model, found["At the start"] = fitted(flat := start.flat)
    others = truth.without(start)
    order = np.random.default_rng([seed, 2]).permutation(len(others))
    pixels, ids = others.flat[order], others.ids[order]
    by_class = [pixels[ids == k][: min(_ROUNDS * _EACH, n // 2)] for k, n in others.counts.items()]
    found["Random pixels"] = fitted(np.append(flat, pixels[: _ROUNDS * count]))[1]
    found["Random by class"] = fitted(np.concatenate([flat, *by_class]))[1]
    for done in range(1, _ROUNDS + 1):
        flat = np.append(flat, _suggested(model, scene, truth, count))
        model, own = fitted(flat)
        if 2 * done in (_ROUNDS, 2 * _ROUNDS):
            found["Suggested" if done == _ROUNDS else "Half as many suggested"] = own
    return found


def suite(starts: list[str], seeds: range) -> Iterator[Row]:
    """All ways of a draw are scored on the same pixels, without any that one of them labelled."""
    for title, scene, truth, groups in _loaded():
        for name, seed in ((name, seed) for name in starts for seed in seeds):
            start, _, test = STARTS[name](truth, groups, seed)
            found = _grown(scene, truth, start, seed)
            for labels, _ in found.values():
                test = test.without(labels)
            for way, (labels, mapped) in found.items():
                score = hsijax.metrics.score(test.ids, mapped[test.rows, test.cols])
                facts = {"case": name, "scene": title, "method": way, "seed": seed}
                yield facts | {"train": len(labels), "oa": score.oa, "aa": score.aa}


def named(seeds: range) -> Iterator[Row]:
    """One class has no patches. If a batch of suggestions meets it, its first pixel is labelled."""
    for title, scene, truth, groups in _loaded():
        for seed in seeds:
            train, _, test = scenes.patches(truth, groups, seed)
            new, fit = np.random.default_rng(seed).choice(test.classes), partial(hsijax.fit, scene)
            train = train.take(train.ids != new)
            asked = _suggested(fit(train, seed=seed, estimate=False), scene, truth, _BATCH)
            met = asked[np.isin(asked, truth.flat[truth.ids == new])]
            row = {"case": title, "method": "auto", "seed": seed, "met": float(len(met) > 0)}
            if len(met):
                labels = truth.take(np.isin(truth.flat, np.append(train.flat, met[0])))
                mapped = hsijax.predict(fit(labels, seed=seed, estimate=False), scene).classes
                test = test.without(labels)
                given, true = mapped[test.rows, test.cols] == new, test.ids == new
                row |= {"recall": given[true].mean(), "taken": given[~true].mean()}
            yield row


if __name__ == "__main__":
    parts: dict[str, Callable[[range], Iterator[Row]]] = {
        "points": partial(suite, ["points"]),
        "patches": lambda seeds: suite(["patches", "uneven"], seeds[:2]),  # these take far longer
        "named": lambda seeds: named(seeds[:2]),
    }
    seeded.run(__doc__, "suggestions", parts, results.averages)
