"""CEU-Net's Tables 3 to 8 and Figures 3 to 5: python -m experiments.ceu_net [SCENE] [TRIALS]

Every part trains on 75 % of each class, at the compact size.
"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import hsijax
from experiments import tables
from experiments.results import Row

NETWORKS = ("unet", "ceu-net", "hybridsn", "aerorit-unet")
# Patches of 15 cost 225 times what a pixel does, so on a CPU all four are narrow and short. That
# is too little to rank them: on an accelerator, raise --epochs.
SHORT = {"classifier.epochs": 2, "classifier.least_steps": 0, "classifier.batch_size": 32}
NARROW: dict[str, dict[str, Any]] = {name: {"classifier.widths": [8, 16, 32]} for name in NETWORKS}
NARROW["hybridsn"] = {"classifier.filters": [2, 4, 4, 32], "classifier.hidden": [64]}


def compare(options: argparse.Namespace, case: str = "75 %", **design: Any) -> list[Row]:
    settings = {"classifier.epochs": options.epochs} if options.epochs else {}
    return tables.trials(options, case, fraction=0.75, settings=settings, **design)


def reduced(name: str, **stage: Any) -> hsijax.Recipe:
    return tables.variant(name, "ceu-net", {"views.reduced": ["min_max", stage]})


def on_patches(name: str, side: int) -> hsijax.Recipe:
    return tables.variant(name, name, SHORT | NARROW[name] | {"classifier.patch": side})


def reducers(options: argparse.Namespace) -> list[Row]:
    """Tables 3 and 4."""
    kinds = {"PCA": "pca", "MNF": "mnf", "2D CAE": "cae_2d", "3D CAE": "cae_3d"}
    recipes = [reduced(f"{name}, 30", kind=kind, components=30) for name, kind in kinds.items()]
    recipes += [reduced(f"PCA, {n}", kind="pca", components=n) for n in (20, 25, 35, 40)]
    return compare(options, recipes=recipes)


def errors(options: argparse.Namespace) -> Iterator[Row]:
    """Of standardised spectra, rebuilt from 30 components."""
    scene, truth, _ = hsijax.datasets.load(options.scene)
    few = hsijax.splits.per_class(truth, 5).train
    for kind in ("cae_2d", "cae_3d"):
        recipe = {"views": {"codes": kind}, "classifier": "kernel_ridge"}
        facts = hsijax.fit(scene, few, recipe, estimate=False).record["features"]
        for method, error in facts["reconstruction error in codes"].items():
            yield {"case": "Mean squared error", "method": method, "seed": 0, "figure": error}


def clusters(options: argparse.Namespace) -> list[Row]:
    """Figures 3 and 4."""
    changes: dict[str, dict[str, Any]] = {
        f"{name}, {count} clusters": {"classifier.method": method, "classifier.clusters": count}
        for name, method in (("k-means", "k_means"), ("Mixture", "mixture"))
        for count in (2, 3, 4, 6)
    }
    for weights in ("abundance", "random"):
        changes[f"k-means, 2 clusters, {weights} weights"] = {"classifier.loss_weights": weights}
    return compare(options, recipes=[tables.variant(k, "ceu-net", v) for k, v in changes.items()])


def pixels(options: argparse.Namespace) -> list[Row]:
    """Table 5."""
    baselines = [tables.variant(name, name, {"classifier.patch": 1}) for name in NETWORKS[2:]]
    return compare(options, recipes=[*NETWORKS[:2], *baselines])


def shuffled(options: argparse.Namespace) -> list[Row]:
    """The same with the scene's pixels in a random order, so that no stage can use neighbours."""
    scene, truth, _ = hsijax.datasets.load(options.scene)
    order = np.random.default_rng(tables.SEED).permutation(scene.rows * scene.cols)
    cube, ids = (
        image.reshape(len(order), -1)[order].reshape(image.shape)
        for image in (scene.read(), truth.to_array())
    )
    design: Any = {"fraction": 0.75, "trials": options.trials, "seed": tables.SEED}
    recipes = [*map(tables.as_published, NETWORKS[:2])]
    return tables.as_trials("75 %, shuffled", hsijax.sweep(cube, ids, recipes, **design).rows)


def patches(options: argparse.Namespace) -> Iterator[Row]:
    """Tables 6 to 8."""
    for side in (5, 10, 15):
        recipes = [on_patches(name, side) for name in NETWORKS]
        yield from compare(options, f"{side} x {side}", recipes=recipes)


def time_taken(options: argparse.Namespace) -> Iterator[Row]:
    """Figure 5: seconds to fit and map, once compiled."""
    scene, truth, _ = hsijax.datasets.load(options.scene)
    train = hsijax.splits.fraction(truth, 0.75).train
    for name in NETWORKS[:2]:
        for side in (1, 10):
            for _ in range(2):
                start, recipe = time.perf_counter(), on_patches(name, side)
                hsijax.predict(hsijax.fit(scene, train, recipe, estimate=False), scene)
            seconds = time.perf_counter() - start
            yield {"case": f"{side} x {side}", "method": name, "seed": 0, "figure": seconds}


def given(options: argparse.Namespace) -> Iterator[Row]:
    if train := tables.given_split(options):
        recipes = [*NETWORKS, "ceu-net-patches"]
        yield from tables.trials(options, "Given split", recipes=recipes, train_mask=train)


def published(options: argparse.Namespace) -> list[Row]:
    return compare(options, recipes=["unet-paper", "ceu-net-paper"])


if __name__ == "__main__":
    parts = pixels, published, shuffled, given, reducers, errors, clusters, patches, time_taken
    parser = tables.parser(__doc__, trials=4)
    parser.add_argument("--epochs", type=int, help="in place of each recipe's")
    tables.run_parts(parser, "ceu-net", {part.__name__: part for part in parts})
