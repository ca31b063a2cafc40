"""Suggested labels against as many random ones: python -m experiments.suggestions"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import hsijax
from experiments import results, scenes, seeded
from experiments.results import Row
from hsijax.sweeps import CONTROL, curves

_AMOUNTS = (5, 10, 20, 40, 80)  # random labels a class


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


PARTS = {
    "points": partial(suggestions, scenes.SUITE, "random"),
    "blocks": partial(suggestions, {"Indian Pines": "indian_pines"}, "blocks"),
}

if __name__ == "__main__":
    seeded.run(__doc__, "suggestions", PARTS, results.curves)
