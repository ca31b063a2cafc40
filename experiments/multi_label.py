"""Figure 2 of the multi-label paper: python -m experiments.multi_label [SCENE] [TRIALS]"""

import argparse
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import hamming_loss, roc_auc_score
from sklearn.multioutput import ClassifierChain
from sklearn.tree import DecisionTreeClassifier

import hsijax
from experiments import tables
from experiments.mixed_scenes import mixed_scenes
from experiments.results import Row

SCORES = {"hamming_loss": "Hamming loss", "micro_auc": "Micro AUC"}
UNITS = (8, 32, 128)
PLAIN = {"kind": "chains", "C": 1.0}


def tree_chains(scene: hsijax.Scene, truth: Any, share: float, seed: int) -> tuple[float, float]:
    """Ten of scikit-learn's, on the split that the sweep draws."""
    train, _, test = hsijax.splits.fraction(truth, share, seed=seed)
    x, y = (scene.read_pixels(part.rows, part.cols) for part in (train, test))
    chains = [
        ClassifierChain(DecisionTreeClassifier(random_state=k), order="random", random_state=k)
        for k in range(10)
    ]
    votes = np.mean([c.fit(x, train.holds(truth.classes)).predict(y) for c in chains], axis=0)
    present = test.holds(truth.classes)
    return hamming_loss(present, votes >= 0.5), roc_auc_score(present, votes, average="micro")


def sweep(options: argparse.Namespace, recipes: list[Any], *data: Any) -> list[Row]:
    name, scene, truth, share = data
    design: Any = {"fraction": share, "trials": options.trials, "seed": tables.SEED}
    rows = tables.as_trials(name, hsijax.sweep(scene, truth, recipes, **design).rows)
    return [{k: row[k] for k in ("case", "method", "seed", *SCORES)} for row in rows]


def methods(options: argparse.Namespace) -> Iterator[Row]:
    recipes: list[Any] = [
        "ssae-ecc",
        "ssae-ecc-tuned",
        tables.variant("Independent classifiers", "ssae-ecc", {"classifier": independent()}),
        tables.variant("Chains on spectra", "ssae-ecc", {"views.codes": ["standardize"]}),
    ]
    for name, scene, truth, share in mixed_scenes(options.scene):
        yield from (rows := sweep(options, recipes, name, scene, truth, share))
        for seed in dict.fromkeys(row["seed"] for row in rows):
            scores = dict(zip(SCORES, tree_chains(scene, truth, share, seed), strict=True))
            yield {"case": name, "method": "scikit-learn's tree chains", "seed": seed} | scores


def independent() -> dict[str, Any]:
    table = hsijax.load_recipe("ssae-ecc").tree["classifier"]
    return {k: v for k, v in table.items() if k not in ("chains", "votes")} | {
        "kind": "independent"
    }


def figure_2(options: argparse.Namespace) -> Iterator[Row]:
    """With logistic chains, so that only the features differ."""
    lines = {
        f"{'2 layers' if depth > 1 else '1 layer'}, beta {beta}": (depth, beta)
        for depth, beta in product((1, 2), (0, 1))
    }
    views = {
        f"{line} {units}": [
            "standardize",
            {"kind": "ssae", "hidden": [units] * depth, "beta": beta},
            "standardize",
        ]
        for line, (depth, beta) in lines.items()
        for units in UNITS
    } | {"spectra": ["standardize"]}
    recipes = [
        tables.variant(k, {"views": {"x": v}, "classifier": PLAIN}) for k, v in views.items()
    ]
    scenes = list(mixed_scenes(options.scene))
    drawing = Figure((3.6 * len(scenes), 5.6), layout="tight")
    columns = drawing.subplots(2, len(scenes), squeeze=False).T
    for column, (name, *data) in zip(columns, scenes, strict=True):
        yield from (rows := sweep(options, recipes, name, *data))
        for axes, (key, title) in zip(column, SCORES.items(), strict=True):
            found = {k: np.mean([row[key] for row in rows if row["method"] == k]) for k in views}
            for line in lines:
                axes.semilogx(UNITS, [found[f"{line} {n}"] for n in UNITS], "o-", label=line)
            axes.axhline(found["spectra"], color="grey", linestyle="--", label="spectra")
            axes.set(title=name, xlabel="hidden units", ylabel=title)
            axes.set_xticks(UNITS, map(str, UNITS))
            axes.minorticks_off()
    columns[0, 0].legend(frameon=False, fontsize=8)
    drawing.savefig(options.picture, dpi=90)


if __name__ == "__main__":
    parser = tables.parser(__doc__)
    parser.add_argument("--picture", default="multi-label-figure-2.png")
    tables.run_parts(parser, "multi-label", {"methods": methods, "figure": figure_2})
