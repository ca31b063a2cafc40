"""CEU-Net's Tables 3 to 8 and Figures 3 to 5: python -m experiments.ceu_net [SCENE] [TRIALS]

Every part trains on 75 % of each class, at the compact size.
"""

import argparse
import time
from typing import Any

import hsijax
from experiments import tables

NETWORKS = ("unet", "ceu-net", "hybridsn", "aerorit-unet")
# Patches of 15 cost 225 times what a pixel does, so on a CPU all four are narrow and brief.
BRIEF = {"classifier.epochs": 2, "classifier.least_steps": 0, "classifier.batch_size": 32}
NARROW: dict[str, dict[str, Any]] = {name: {"classifier.widths": [8, 16, 32]} for name in NETWORKS}
NARROW["hybridsn"] = {"classifier.filters": [2, 4, 4, 32], "classifier.hidden": [64]}


def compare(title: str, options: argparse.Namespace, **design: Any) -> None:
    settings = {"classifier.epochs": options.epochs} if options.epochs else {}
    usual = {"recipes": "ceu-net", "fraction": 0.75, "settings": settings}
    tables.compare(title, options, **usual | design)


def reduced(name: str, **stage: Any) -> hsijax.Recipe:
    return tables.variant(name, "ceu-net", {"views.reduced": ["min_max", stage]})


def on_patches(name: str, side: int) -> hsijax.Recipe:
    return tables.variant(name, name, BRIEF | NARROW[name] | {"classifier.patch": side})


def reducers(options: argparse.Namespace) -> None:
    kinds = ("mnf", "pca", "cae_2d", "cae_3d")
    compare("Table 3", options, recipes=[reduced(k, kind=k, components=30) for k in kinds])
    scene, truth, _ = hsijax.datasets.load(options.scene)
    few = hsijax.splits.per_class(truth, 5).train
    for kind in kinds[2:]:
        recipe = {"views": {"codes": kind}, "classifier": "kernel_ridge"}
        print(hsijax.fit(scene, few, recipe, estimate=False).record["features"])


def sizes(options: argparse.Namespace) -> None:
    recipes = [reduced(f"pca {n}", kind="pca", components=n) for n in (20, 25, 30, 35, 40)]
    compare("Table 4", options, recipes=recipes)


def clusters(options: argparse.Namespace) -> None:
    grid = {"classifier.method": ["k_means", "mixture"], "classifier.clusters": [2, 3, 4, 6]}
    compare("Figure 3", options, grid=grid)


def weights(options: argparse.Namespace) -> None:
    grid = {"classifier.loss_weights": ["constant", "abundance", "random"]}
    compare("Figure 4", options, grid=grid)


def pixels(options: argparse.Namespace) -> None:
    single = {"classifier.patch": 1}
    baselines = [tables.variant(name, name, single) for name in NETWORKS[2:]]
    compare("Table 5", options, recipes=[*NETWORKS[:2], *baselines])


def patches(options: argparse.Namespace) -> None:
    for side in (5, 10, 15):
        recipes = [on_patches(name, side) for name in NETWORKS]
        compare(f"Tables 6 to 8, {side} x {side}", options, recipes=recipes)


def time_taken(options: argparse.Namespace) -> None:
    scene, truth, _ = hsijax.datasets.load(options.scene)
    train = hsijax.splits.fraction(truth, 0.75).train
    print("\nFigure 5: seconds to fit and map, once compiled")
    tables.print_header("Network", "1 x 1", "10 x 10")
    for name in NETWORKS[:2]:
        seconds = []
        for side in (1, 1, 10, 10):
            start = time.perf_counter()
            hsijax.predict(hsijax.fit(scene, train, on_patches(name, side), estimate=False), scene)
            seconds.append(time.perf_counter() - start)
        tables.print_row(name, *seconds[1::2])


def given(options: argparse.Namespace) -> None:
    if train := tables.given_split(options):
        recipes = [*NETWORKS, "ceu-net-patches"]
        tables.print_scores("A given split", options, {}, recipes=recipes, train_mask=train)


def published(options: argparse.Namespace) -> None:
    compare("As published", options, recipes=["unet-paper", "ceu-net-paper"])


if __name__ == "__main__":
    parts = (reducers, sizes, clusters, weights, pixels, patches, time_taken, given, published)
    parser = tables.parser(__doc__, trials=5)
    parser.add_argument("--epochs", type=int, help="in place of each recipe's")
    tables.run_parts(parser, {part.__name__: part for part in parts})
