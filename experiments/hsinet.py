"""HSINet-CRF's comparisons and ablations: python -m experiments.hsinet [SCENE] [TRIALS]"""

import argparse
from typing import Any

import numpy as np

import hsijax
from experiments import tables

TEN_CLASSES = (2, 3, 5, 6, 8, 10, 11, 12, 14, 15)  # the paper's, of Indian Pines
ABLATIONS: dict[str, dict[str, Any]] = {
    "NN-CRF": {"classifier.end_to_end": False},
    "HSINet-CRF-in": {"classifier.constraints": [0, 0, 0]},
    "HSINet-conv": {"classifier.blocks": "plain"},
    "HSINet-SP": {"classifier.superpixels": 0},
}


def papers_truth(scene: str) -> hsijax.Labels:
    truth = hsijax.datasets.load(scene).labels
    return truth.take(np.isin(truth.ids, TEN_CLASSES)) if scene == "indian-pines" else truth


def label_free(options: argparse.Namespace) -> None:
    recipes = [
        "hsinet-lgc",
        tables.variant("untrained", "hsinet-lgc", {"views.learned.hsinet.steps": 0}),
        tables.variant("LGC on spectra", "hsinet-lgc", {"views.learned": ["standardize"]}),
        "svm",
    ]
    count = 15 if options.scene == "indian-pines" else 20
    truth = papers_truth(options.scene)
    tables.compare("Without labels", options, recipes=recipes, labels=truth, per_class=count)


def with_200(title: str, options: argparse.Namespace, changes: dict[str, Any]) -> None:
    recipes = ["hsinet-crf", *(tables.variant(k, "hsinet-crf", v) for k, v in changes.items())]
    tables.compare(
        title, options, recipes=recipes, labels=papers_truth(options.scene), per_class=200
    )


def ablations(options: argparse.Namespace) -> None:
    with_200("Ablations", options, ABLATIONS)


def banks(options: argparse.Namespace) -> None:
    sides = {f"up to {n} x {n}": {"classifier.bank": list(range(1, n + 1, 2))} for n in (1, 3, 7)}
    with_200("Filter banks; hsinet-crf's goes up to 5 x 5", options, sides)


def given(options: argparse.Namespace) -> None:
    if train := tables.given_split(options):
        tables.print_scores("A given split", options, {}, recipes="hsinet-crf", train_mask=train)


if __name__ == "__main__":
    parts = (label_free, ablations, banks, given)
    tables.run_parts(tables.parser(__doc__, trials=10), {part.__name__: part for part in parts})
