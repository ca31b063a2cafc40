"""Figure 2 of the multi-label paper: python -m experiments.multi_label [SCENE] [TRIALS]"""

import argparse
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

SCORES = {"hamming_loss": "Hamming loss", "micro_auc": "Micro AUC"}
UNITS = (8, 32, 128)
PLAIN = {"kind": "chains", "C": 1.0}


def tree_chains(scene: hsijax.Scene, truth: Any, share: float, trial: int) -> tuple[float, float]:
    """Ten of scikit-learn's, on the split that the sweep draws."""
    train, _, test = hsijax.splits.fraction(truth, share, seed=trial)
    x, y = (scene.read_pixels(part.rows, part.cols) for part in (train, test))
    chains = [
        ClassifierChain(DecisionTreeClassifier(random_state=k), order="random", random_state=k)
        for k in range(10)
    ]
    votes = np.mean([c.fit(x, train.holds(truth.classes)).predict(y) for c in chains], axis=0)
    present = test.holds(truth.classes)
    return hamming_loss(present, votes >= 0.5), roc_auc_score(present, votes, average="micro")


def methods(options: argparse.Namespace) -> None:
    recipes: list[Any] = [
        "ssae-ecc",
        "ssae-ecc-tuned",
        tables.variant("chains on spectra", "ssae-ecc", {"views.codes": ["standardize"]}),
        tables.variant("independent", "ssae-ecc", {"classifier": independent()}),
    ]
    tables.print_header("Scene", "Mixed, %", "Method", *SCORES.values())
    for name, scene, truth, share in mixed_scenes(options.scene):
        mixed = f"{100 * truth.holds(truth.classes).sum(axis=1).clip(1, 2).mean() - 100:.0f}"
        for row in hsijax.sweep(
            scene, truth, recipes, fraction=share, trials=options.trials
        ).summary:
            tables.print_row(name, mixed, row["method"], *(f"{row[key]:.4f}" for key in SCORES))
        peer = np.mean([tree_chains(scene, truth, share, k) for k in range(options.trials)], axis=0)
        tables.print_row(name, mixed, "tree chains", *(f"{score:.4f}" for score in peer))


def independent() -> dict[str, Any]:
    table = hsijax.load_recipe("ssae-ecc").tree["classifier"]
    return {k: v for k, v in table.items() if k not in ("chains", "votes")} | {
        "kind": "independent"
    }


def figure_2(options: argparse.Namespace) -> None:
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
    for column, (name, scene, truth, share) in zip(columns, scenes, strict=True):
        result = hsijax.sweep(scene, truth, recipes, fraction=share, trials=options.trials)
        found = {row["method"]: row for row in result.summary}
        for axes, (key, title) in zip(column, SCORES.items(), strict=True):
            for line in lines:
                scores = [found[f"{line} {units}"][key] for units in UNITS]
                tables.print_row(name, title, line, *scores)
                axes.semilogx(UNITS, scores, "o-", label=line)
            tables.print_row(name, title, "spectra", found["spectra"][key])
            axes.axhline(found["spectra"][key], color="grey", linestyle="--", label="spectra")
            axes.set(title=name, xlabel="hidden units", ylabel=title)
            axes.set_xticks(UNITS, map(str, UNITS))
            axes.minorticks_off()
    columns[0, 0].legend(frameon=False, fontsize=8)
    drawing.savefig(options.picture, dpi=90)


if __name__ == "__main__":
    parser = tables.parser(__doc__, trials=10)
    parser.add_argument("--picture", default="multi-label-figure-2.png")
    tables.run_parts(parser, {"methods": methods, "figure": figure_2})
