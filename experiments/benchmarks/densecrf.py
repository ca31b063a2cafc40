"""pydensecrf, the peer of the CRF benchmarks. A search gets a process on each core."""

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


def marginals(unary: np.ndarray, weight: float, sigma: float) -> np.ndarray:
    """``(classes, rows, cols)`` in and out, which is pydensecrf's own order."""
    classes, rows, cols = unary.shape
    crf = densecrf.DenseCRF2D(cols, rows, classes)
    crf.setUnaryEnergy(unary.reshape(classes, -1))
    crf.addPairwiseGaussian(sxy=sigma, compat=weight)
    return np.asarray(crf.inference(30)).reshape(unary.shape)


def workers() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn"))


def search(
    pool: ProcessPoolExecutor | None, unary: np.ndarray, validation: Sequence[np.ndarray]
) -> tuple[float, float]:
    """The best weight and sigma on hsijax's grid. ``validation`` is rows, columns and classes."""
    scores: dict[tuple[float, float], float] = {}
    ranges = [(1e-3, 1e3)] * 2
    for _ in range(2):
        grid = [(w, s) for w in np.geomspace(*ranges[0], 10) for s in np.geomspace(*ranges[1], 10)]
        scores.update(
            zip(
                grid,
                (pool.map if pool else map)(partial(_accuracy, unary, validation), grid),
                strict=True,
            )
        )
        best = max(scores, key=lambda pair: (scores[pair], -pair[0] * pair[1]))
        ranges = [(max(value / 10, 1e-3), min(value * 10, 1e3)) for value in best]
    return best


def _accuracy(
    unary: np.ndarray, validation: Sequence[np.ndarray], pair: tuple[float, float]
) -> float:
    rows, cols, classes = validation
    return float(np.mean(marginals(unary, *pair)[:, rows, cols].argmax(axis=0) == classes))
