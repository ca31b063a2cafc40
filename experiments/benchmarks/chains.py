"""Thirty logistic chains against scikit-learn's: fit, and predict every pixel."""

from functools import partial
from typing import Any

import jax
import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.multioutput import ClassifierChain
from sklearn.preprocessing import scale

import hsijax
from experiments.benchmarks.timing import alternate, timed
from experiments.mixed_scenes import mixed_scenes
from experiments.tables import print_header, print_row
from hsijax.classifiers import Chains
from hsijax.stage import Examples, Pixels, Tile


@jax.jit
def ours(tile: Tile, examples: Examples) -> tuple[jax.Array, jax.Array]:
    stage = Chains(chains=30)
    state = stage.fit(jax.random.key(0), tile, examples)
    return stage.apply(state, tile), state["places"].argsort()


def one_chain(x: np.ndarray, y: np.ndarray, pixels: np.ndarray, order: Any) -> np.ndarray:
    chain = ClassifierChain(LogisticRegression(max_iter=1000), order=order)
    return chain.fit(x, y).predict_proba(pixels)


def theirs(*data: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """A process on each core."""
    return np.mean(Parallel(-1)(delayed(one_chain)(*data, order) for order in orders), axis=0)


print_header("Scene", "scikit-learn, s", "hsijax, s", "Ratio", "First call, s", "Agreement, %")
for name, scene, truth, share in list(mixed_scenes())[:2]:
    train = hsijax.splits.fraction(truth, share).train
    spectra, y = (
        scale(scene.read().reshape(-1, scene.bands).astype(float)),
        train.holds(truth.classes),
    )
    tile = Tile.of(np.ones(scene.shape, bool), {"x": np.float32(spectra).reshape(*scene.shape, -1)})
    pixels = Pixels._make([train.rows, train.cols, np.int32(y), train.ids, train.ids >= 0])
    own = partial(ours, tile, Examples(pixels, pixels, y.shape[1]))
    first, (votes, orders) = timed(own)
    peer = partial(theirs, spectra[train.flat], y, spectra, orders=np.asarray(orders))
    agreement = np.mean((peer() >= 0.5) == (np.asarray(votes).reshape(len(spectra), -1) >= 0.5))
    slow, fast = alternate(peer, own)
    print_row(name, slow, fast, slow / fast, first, f"{100 * agreement:.2f}")
