"""The lead of `auto` over the best of four peers, on every scene: python -m experiments.suite

Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import hsijax
from experiments import results, scenes, tables
from experiments.peers import Peers, usable_cube
from experiments.results import Row
from hsijax import Recipe

LABELLINGS = {"points": scenes.points, "patches": scenes.patches}


def with_pretrained_view(recipe: Recipe) -> Recipe:
    """`susa`'s view as one more for the kernel ridge."""
    learned = hsijax.load_recipe("susa").tree["views"]["learned"]
    views = [*recipe.tree["classifier"]["views"], "learned"]
    settings = {"views.learned": learned, "classifier.views": views}
    return tables.variant("With a pretrained view", recipe, settings)


def trials(stems: dict[str, str], recipe: Recipe, seeds: range) -> Iterator[Row]:
    for title, stem in scenes.at_hand(stems).items():
        scene, truth, groups = scenes.load(stem)
        peers = Peers([usable_cube(scene)])
        for labelling, draw in LABELLINGS.items():
            for seed in seeds:
                train, _, test = draw(truth, groups, seed)
                model = hsijax.fit(scene, train, recipe, seed=seed, estimate=False)
                mapped = hsijax.predict(model, scene).classes[test.rows, test.cols]
                found = hsijax.metrics.score(test.ids, mapped)
                facts = {"case": f"{title}: {labelling}", "seed": seed}
                yield facts | {"method": recipe.name, "oa": found.oa, "aa": found.aa}
                for name, accuracy in peers.scores([train], [test], seed):
                    yield facts | {"method": name, "oa": accuracy}


if __name__ == "__main__":
    warnings.simplefilter("ignore", hsijax.HsijaxWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="?", default=10, type=int)
    parser.add_argument("--seed", default=scenes.FIRST_SEED, type=int, help="tune on others")
    parser.add_argument("--set", action="append", default=[], help="a change to the recipe")
    parser.add_argument("--only", nargs="+", choices=("scenes", "others", "pretrained"))
    parser.add_argument("--results", type=Path, default=results.FOLDER, help="the CSVs' folder")
    options = parser.parse_args()
    auto = hsijax.load_recipe("auto", options.set)
    parts = {
        "scenes": (scenes.SUITE, auto),
        "others": (scenes.OTHERS, auto),
        "pretrained": (scenes.SUITE, with_pretrained_view(auto)),
    }
    for part in options.only or parts:
        rows = list(trials(*parts[part], range(options.seed, options.seed + options.trials)))
        if rows:
            results.write(options.results / f"suite-{part}.csv", rows)
            print(f"\nsuite-{part}\n\n{results.leads(rows)}", flush=True)
