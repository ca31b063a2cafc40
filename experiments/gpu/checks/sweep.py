"""Trials of three recipes, which the device batches under ``vmap``."""

import tempfile

import numpy as np

import hsijax
from experiments.gpu.checks.recipes import shortened
from experiments.gpu.checks.reference import beside_cpu
from experiments.gpu.figures import Figure, Figures
from experiments.gpu.scenes import crop

#: Points of overall accuracy, in any one trial.
TOLERANCES = {"auto": 1, "svm": 1, "ss-mlp-crf": 5}


def run() -> Figures:
    found, expected = beside_cpu(scores, scores)
    for name, most in TOLERANCES.items():
        gap = np.abs(np.subtract(found[name], expected[name])).max()
        yield Figure(f"{name}: largest gap in a trial's accuracy, points", gap, most=most)


def scores() -> dict[str, list[float]]:
    recipes = [hsijax.Recipe(n, hsijax.load_recipe(shortened(_tree(n))).tree) for n in TOLERANCES]
    with tempfile.TemporaryDirectory() as folder:
        hsijax.sweep(*crop(), recipes, trials=3, per_class=10, output=folder)
        rows = hsijax.load_sweep(folder).rows
    return {n: [100 * row["oa"] for row in rows if row["recipe"] == n] for n in TOLERANCES}


def _tree(name: str) -> dict[str, object]:
    return hsijax.load_recipe(name).tree
