"""Temperature scaling: one number that makes probabilities honest and changes no class."""

import numpy as np

_TEMPERATURES = np.geomspace(0.01, 100, 31, dtype=np.float32)
_LEAST_SURE = 0.2  # of the way from chance to certainty
_SHARPEST = 1 / 3


def temperature_for(logits: np.ndarray, accuracy: float) -> float:
    """The temperature under which the mean confidence is ``accuracy``. Logits are at most 0.

    It stops short of chance, and of certainty everywhere: at either end, confidence would no longer
    tell sure pixels from others.
    """
    chance = 1 / logits.shape[1]
    wanted = max(accuracy, chance + _LEAST_SURE * (1 - chance))
    confidences = [np.mean(1 / np.exp(logits / t).sum(axis=1)) for t in _TEMPERATURES[::-1]]
    found = np.exp(np.interp(wanted, confidences, np.log(_TEMPERATURES[::-1])))
    return max(float(found), _SHARPEST)


def least_brier(logits: np.ndarray, truth: np.ndarray) -> float:
    """The Brier score at the best temperature, so that no candidate wins by sharpness alone.

    All classes weigh alike.
    """
    odds = np.exp(logits / _TEMPERATURES[:, None, None])
    targets = np.eye(logits.shape[1], dtype=np.float32)[truth]
    errors = np.square(odds / odds.sum(axis=-1, keepdims=True) - targets).sum(axis=-1)
    return float(np.average(errors, axis=1, weights=1 / np.bincount(truth)[truth]).min())
