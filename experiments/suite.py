"""`auto` against four peers, and its estimate against the truth: python -m experiments.suite

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hsijax
from experiments import results, scenes
from experiments.peers import Peers, usable_cube
from experiments.results import Row
from hsijax import Labels, Model, Recipe, Scene


def measured(model: Model, scene: Scene, test: Labels) -> Row:
    """The true scores, and what the model says of itself."""
    result = hsijax.predict(model, scene)
    mapped, confidence = (own[test.rows, test.cols] for own in (result.classes, result.confidence))
    found = hsijax.metrics.score(test.ids, mapped)
    row = {"oa": found.oa, "aa": found.aa, "confidence": float(confidence.mean())}
    if estimate := model.estimate:
        low, high = estimate["intervals"]["aa"]
        row |= {"estimated_aa": estimate["aa"], "low": low, "high": high}
        low, high = estimate["intervals"]["miou"]
        row |= {"miou_error": estimate["miou"] - found.miou}
        row |= {"miou_held": int(low <= found.miou <= high)}
    return row


def miou_words(rows: list[Row]) -> str:
    errors, held = 100 * np.array([(r["miou_error"], r["miou_held"]) for r in rows if "low" in r]).T
    return (
        f"The estimate of mean IoU is off by {np.abs(errors).mean():.1f} points, with a bias of "
        f"{errors.mean():+.1f}. Its interval holds the truth in {held.mean():.0f} % of the trials."
    )


def trials(stems: dict[str, str], recipe: Recipe, seeds: range) -> Iterator[Row]:
    for title, stem in scenes.at_hand(stems).items():
        scene, truth, groups = scenes.load(stem)
        peers, scene = Peers([usable_cube(scene)]), hsijax.cached(scene)
        for labelling, draw in scenes.LABELLINGS.items():
            for seed in seeds:
                train, _, test = draw(truth, groups, seed)
                model = hsijax.fit(scene, train, recipe, seed=seed)
                facts = {"case": f"{title}: {labelling}", "seed": seed}
                yield facts | {"method": recipe.name} | measured(model, scene, test)
                for name, found in peers.scores([train], [test], seed):
                    yield facts | {"method": name, "oa": found.oa, "aa": found.aa}


if __name__ == "__main__":
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="?", default=10, type=int)
    parser.add_argument("--seed", default=scenes.FIRST_SEED, type=int, help="tune on others")
    parser.add_argument("--set", action="append", default=[], help="a change to the recipe")
    parser.add_argument("--only", nargs="+", choices=("scenes", "others", "unseen"))
    parser.add_argument("--results", type=Path, default=results.FOLDER, help="the CSVs' folder")
    options = parser.parse_args()
    auto = hsijax.load_recipe("auto", options.set)
    parts = {"scenes": scenes.SUITE, "others": scenes.OTHERS, "unseen": scenes.UNSEEN}
    for part in options.only or parts:
        rows = list(trials(parts[part], auto, range(options.seed, options.seed + options.trials)))
        if rows:
            results.write(options.results / f"suite-{part}.csv", rows)
            print(
                f"\nsuite-{part}\n\n{results.leads(rows)}\n\n{results.estimates(rows)}", flush=True
            )
            print(f"\n{miou_words(rows)}")
