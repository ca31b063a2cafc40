"""HSINet-CRF's comparisons and ablations: python -m experiments.hsinet [SCENE] [TRIALS]"""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import hsijax
from experiments import tables
from experiments.results import Row
from hsijax.classifiers import HSINetCRF

TEN_CLASSES = (2, 3, 5, 6, 8, 10, 11, 12, 14, 15)  # the paper's, of Indian Pines
PRINTED = (0.01, 0.01, 0.001)  # the paper's weights, which multiply sums
ABLATIONS: dict[str, dict[str, Any]] = {
    "Networks trained apart from the CRF (NN-CRF)": {"classifier.end_to_end": False},
    "No constraints (HSINet-CRF-in)": {"classifier.constraints": [0, 0, 0]},
    "Blocks only convolve (HSINet-conv)": {"classifier.blocks": "plain"},
    "No superpixels (HSINet-SP)": {"classifier.superpixels": 0},
    "A bank of 1 x 1 alone": {"classifier.bank": [1]},
}


def papers_truth(scene: str) -> hsijax.Labels:
    truth = hsijax.datasets.load(scene).labels
    return truth.take(np.isin(truth.ids, TEN_CLASSES)) if scene == "indian-pines" else truth


def label_free(options: argparse.Namespace) -> list[Row]:
    mnf = hsijax.load_recipe("hsinet-lgc").tree["views"]["learned"][0]
    controls: dict[str, dict[str, Any]] = {
        "The guard alone": {"views.learned.hsinet.constraints": [0, 0, 0]},
        "Untrained": {"views.learned.hsinet.steps": 0},
        "LGC on pooled MNF": {"views.learned": [mnf, {"kind": "mean_pool", "size": 5}]},
        "LGC on spectra": {"views.learned": ["standardize"]},
    }
    recipes = ["hsinet-lgc", *(tables.variant(k, "hsinet-lgc", v) for k, v in controls.items())]
    count, truth = 15 if options.scene == "indian-pines" else 20, papers_truth(options.scene)
    return tables.trials(
        options, f"{count} a class", recipes=[*recipes, "svm"], labels=truth, per_class=count
    )


def ablations(options: argparse.Namespace) -> list[Row]:
    recipes = ["hsinet-crf", *(tables.variant(k, "hsinet-crf", v) for k, v in ABLATIONS.items())]
    truth = papers_truth(options.scene)
    return tables.trials(options, "200 a class", recipes=recipes, labels=truth, per_class=200)


def strength(options: argparse.Namespace) -> Iterator[Row]:
    """The norm of the constraints' gradient over that of the rest, on a trained model's scene."""
    scene, stage = hsijax.datasets.load(options.scene).scene, HSINetCRF()
    train = hsijax.splits.per_class(papers_truth(options.scene), 200, seed=tables.SEED).train
    side = min(144, *(n - n % 2 for n in scene.shape))
    image, valid = jnp.asarray(scene.read()), jnp.ones(scene.shape, bool)
    image = hsijax.ops.mnf(image, valid, 30)(image)
    classes = np.where((ids := train.to_array()) > 0, np.searchsorted(train.classes, ids), -1)
    batch: Any = tuple(x[:side, :side] for x in (image, valid, classes))
    network = hsijax.nn.HSINetCRF(stage, len(train.classes), stage.distances, stage.iterations)
    loss = partial(hsijax.losses.hsinet_crf, jax.random.key(0), network=network, guard=stage.guard)

    def gradient(variables: Any, weights: tuple[float, ...]) -> Any:
        return jax.jit(jax.grad(lambda v: loss(v, batch, constraints=weights)[0]))(variables)

    model = hsijax.fit(scene, train, "hsinet-crf", estimate=False)
    rest = gradient(model.classifier_state, (0, 0, 0))
    for weights in (stage.constraints, PRINTED):
        own = optax.tree.sub(gradient(model.classifier_state, weights), rest)
        ratio = float(optax.tree.norm(own) / optax.tree.norm(rest))
        yield {"case": "Gradient", "method": str(weights), "seed": 0, "figure": ratio}


def given(options: argparse.Namespace) -> Iterator[Row]:
    if train := tables.given_split(options):
        yield from tables.trials(options, "Given split", recipes="hsinet-crf", train_mask=train)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (label_free, ablations, strength, given)}
    tables.run_parts(tables.parser(__doc__), "hsinet", parts)
