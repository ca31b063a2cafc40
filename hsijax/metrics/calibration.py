"""Temperature scaling: one number that makes probabilities honest and changes no class."""

import numpy as np

_TEMPERATURES = np.geomspace(0.01, 100, 121)


def fit_temperature(logits: np.ndarray, truth: np.ndarray) -> float:
    """The temperature under which confidence best predicts being right, on held-out pixels.

    The loss is the squared gap between the two. Likelihood would let one far-off error flatten
    every probability. One imagined error keeps a perfect score from claiming certainty.
    """
    right = (logits.argmax(axis=1) == truth) * len(truth) / (len(truth) + 1)
    gaps = [np.mean((1 / np.exp(logits / t).sum(axis=1) - right) ** 2) for t in _TEMPERATURES]
    return float(_TEMPERATURES[np.argmin(gaps)])


def least_brier(logits: np.ndarray, truth: np.ndarray, weights: np.ndarray) -> float:
    """The Brier score at the best temperature, so that no candidate wins by sharpness alone."""
    odds = np.exp(logits / _TEMPERATURES[::4, None, None].astype(np.float32))
    targets = np.eye(logits.shape[1], dtype=np.float32)[truth]
    errors = odds / odds.sum(axis=-1, keepdims=True) - targets
    return float(np.average(np.square(errors).sum(axis=-1), axis=1, weights=weights).min())
