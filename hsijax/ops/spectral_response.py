"""Resample spectra to another sensor's bands. The matrix is small, so the host makes it."""

import math

import numpy as np
from jaxtyping import Float

LEAST_COVER = 0.1  # a band of which the source covers less counts as missing
_FWHM_IN_SIGMAS = 2 * math.sqrt(2 * math.log(2))


def response_matrix(
    centres: Float[np.ndarray, " source"],
    widths: Float[np.ndarray, " source"],
    target_centres: Float[np.ndarray, " target"],
    target_widths: Float[np.ndarray, " target"],
) -> tuple[Float[np.ndarray, "target source"], Float[np.ndarray, " target"]]:
    """Weights whose rows sum to 1, and the share of each target band that the source covers.

    A source band is flat across its width. A target band is a Gaussian, cut at its half maximum.
    A weight is the Gaussian's integral over their overlap, as in Spectral Python. Neither list need
    be sorted.
    """
    from scipy.special import ndtr

    def edge(side: float) -> np.ndarray:
        offsets = (centres + side * widths - target_centres[:, None]) / target_widths[:, None]
        return ndtr(np.clip(offsets, -0.5, 0.5) * _FWHM_IN_SIGMAS)

    weights = edge(0.5) - edge(-0.5)
    totals = weights.sum(axis=1)
    covered = np.minimum(totals / (2 * ndtr(_FWHM_IN_SIGMAS / 2) - 1), 1)
    return weights / np.where(totals > 0, totals, 1)[:, None], covered
