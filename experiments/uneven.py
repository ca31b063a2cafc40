"""Classifiers under uneven labels, with and without `balanced`: python -m experiments.uneven

They are called as stages, on labels padded to one size, so that all draws share a compiled program.
Indian Pines needs no files. HSIJAX_TEST_DATA holds the other scenes, as CONTRIBUTING.md lists them.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

import hsijax
from experiments import results, scenes, seeded
from experiments.peers import usable_cube
from experiments.results import Row
from hsijax.splits import thin
from hsijax.stage import Classifier, Examples, Pixels, Tile, build

_LABELS, _TESTS, _CHANNELS, _CLASSES = 512, 2048, 30, 16
#: Each is shortened or narrowed where it would take long.
OF_PIXELS: dict[str, dict[str, Any]] = {
    "svm": {},
    "random_forest": {"trees": 50},
    "mlp": {},
    "ss_mlp": {},
    "unet": {"widths": [32, 64]},
    "ceu_net": {"widths": [32, 64]},
    "lgc": {},
}
OF_PATCHES: dict[str, dict[str, Any]] = {
    "hybridsn": {"epochs": 10, "least_steps": 100, "filters": [4, 8, 8, 32]},
    "aerorit_unet": {"epochs": 10, "least_steps": 100, "widths": [8, 16, 32]},
    "hsinet_crf": {"warm_steps": 500, "steps": 30},
}


def _mapped(stage: Classifier, classes: int, seed: Any, image: Any, train: Pixels) -> Any:
    tile = Tile.of(np.ones(image.shape[:2], bool))._replace(views={"x": image})
    examples = Examples(train, Pixels(*(column[:0] for column in train)), classes)
    return stage.apply(stage.fit(jax.random.key(seed), tile, examples), tile).argmax(axis=-1)


_compiled = jax.jit(_mapped, static_argnums=(0, 1))


def _compared(
    kinds: dict[str, Any], classes: int, seed: int, image: Any, train: Any, test: Any
) -> Iterator[Row]:
    """``train`` and ``test`` are rows, columns and classes."""
    index = np.arange(_LABELS)
    columns: Any = *(np.resize(own, _LABELS) for own in train), index, index < len(train[0])
    padded = Pixels(*columns)
    for kind, settings in kinds.items():
        stage: Any = build(Classifier, {"kind": kind} | settings)
        ways = {"As shipped": stage}
        if hasattr(stage, "balanced"):
            ways["`balanced = false`"] = replace(stage, balanced=False)
        for way, own in ways.items():
            mapped = (_mapped if own.host else _compiled)(own, classes, seed, image, padded)
            found = hsijax.metrics.score(test[2] + 1, np.asarray(mapped)[test[0], test[1]] + 1)
            yield {"kind": kind, "method": way, "seed": seed, "oa": found.oa, "aa": found.aa}


def of_pixels(seeds: range) -> Iterator[Row]:
    """On a table of the labels and some test pixels, as principal components of their bands."""
    for title, stem in scenes.at_hand(scenes.SUITE).items():
        scene, truth, groups = scenes.load(stem)
        cube = usable_cube(scene)
        for labelling, seed in ((name, seed) for name in ("uneven", "patches") for seed in seeds):
            train, _, test = scenes.LABELLINGS[labelling](truth, groups, seed)
            train, rng = train.take(thin(train.ids, _LABELS)), np.random.default_rng(seed)
            tested = rng.permutation(len(test))[:_TESTS]
            spectra = [cube[train.rows, train.cols], cube[test.rows, test.cols][tested]]
            ids = np.searchsorted(truth.classes, np.append(train.ids, test.ids[tested]))
            reduced = PCA(min(_CHANNELS, scene.bands), random_state=0).fit_transform(
                scale(np.concatenate(spectra).astype(float))
            )
            table = np.zeros((_LABELS + _TESTS, 1, _CHANNELS), np.float32)
            rows = np.arange(len(table)) % len(ids)  # a small scene's pixels repeat
            table[:, 0, : reduced.shape[1]] = reduced[rows] / reduced.std()
            parts = [(k, 0 * k, ids[k]) for k in np.split(np.arange(len(ids)), [len(train)])]
            for row in _compared(OF_PIXELS, _CLASSES, seed, table, *parts):
                yield {"case": f"`{row.pop('kind')}`: {labelling}", "scene": title} | row


def of_patches(seeds: range) -> Iterator[Row]:
    """On the MNF components of Salinas-A. These are slow, so they get half of the draws."""
    scene, truth, groups = scenes.load("salinas_a")
    cube = jnp.asarray(usable_cube(scene))
    image = hsijax.ops.mnf(cube, jnp.ones(scene.shape, bool), _CHANNELS)(cube)
    index = partial(np.searchsorted, truth.classes)
    for seed in seeds[: -(-len(seeds) // 2)]:
        train, _, test = scenes.uneven(truth, groups, seed)
        parts = [(own.rows, own.cols, index(own.ids)) for own in (train, test)]
        for row in _compared(OF_PATCHES, len(truth.classes), seed, image, *parts):
            yield {"case": f"`{row.pop('kind')}`: uneven"} | row


if __name__ == "__main__":
    seeded.run(__doc__, "uneven", {"pixels": of_pixels, "patches": of_patches}, results.averages, 8)
