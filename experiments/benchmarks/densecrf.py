"""pydensecrf, the peer of the CRF benchmarks. A search gets a process on each core."""

import math
import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from pydensecrf import densecrf


def unary_of(probabilities: np.ndarray) -> np.ndarray:
    energies = -np.log(np.maximum(probabilities, 1e-30))
    return np.ascontiguousarray(energies.transpose(2, 0, 1), np.float32)


def marginals(unary: np.ndarray, weight: float, sigma: float, tolerance: float = 0) -> np.ndarray:
    """``(classes, rows, cols)`` in and out, which is pydensecrf's own order."""
    classes, rows, cols = unary.shape
    crf = densecrf.DenseCRF2D(cols, rows, classes)
    crf.setUnaryEnergy(unary.reshape(classes, -1))
    crf.addPairwiseGaussian(sxy=sigma, compat=weight)
    if not tolerance:
        return np.asarray(crf.inference(30)).reshape(unary.shape)
    state = crf.startInference()
    now = np.array(state[0])
    for _ in range(30):
        crf.stepInference(*state)
        before, now = now, np.array(state[0])
        if np.abs(now - before).max() < tolerance:
            break
    return now.reshape(unary.shape)


def workers() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn"))


def search(
    pool: ProcessPoolExecutor | None,
    unary: np.ndarray,
    validation: Sequence[np.ndarray],
    *,
    shortcuts: bool = False,
) -> tuple[float, float]:
    """The best weight and sigma on hsijax's grid. ``validation`` is rows, columns and classes.

    The ``shortcuts`` are hsijax's: skip where no neighbour can matter, and stop once converged.
    """
    scores: dict[tuple[float, float], float] = {}
    ranges, score = [(1e-3, 1e3)] * 2, partial(_accuracy, unary, validation, shortcuts)
    for _ in range(2):
        grid = [(w, s) for w in np.geomspace(*ranges[0], 10) for s in np.geomspace(*ranges[1], 10)]
        scores.update(zip(grid, (pool.map if pool else map)(score, grid), strict=True))
        best = max(scores, key=lambda pair: (scores[pair], -pair[0] * pair[1]))
        ranges = [(max(value / 10, 1e-3), min(value * 10, 1e3)) for value in best]
    return best


def _accuracy(
    unary: np.ndarray, validation: Sequence[np.ndarray], shortcuts: bool, pair: tuple[float, float]
) -> float:
    (rows, cols, classes), (weight, sigma) = validation, pair
    idle = shortcuts and weight * math.exp(-0.5 / sigma**2) < 1e-4
    found = -unary if idle else marginals(unary, weight, sigma, tolerance=1e-3 * shortcuts)
    return float(np.mean(found[:, rows, cols].argmax(axis=0) == classes))
