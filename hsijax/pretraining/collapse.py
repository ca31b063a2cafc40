"""How many directions a stage's features really use. A loss can fall while they dwindle."""

import numpy as np
from scipy.special import entr

from hsijax.errors import warn

_FEWEST = 4  # or a quarter of the features, if that is less


def effective_rank(covariance: np.ndarray) -> float:
    """The exponential of the entropy of the variance's shares: ``k`` for ``k`` equal directions."""
    if not np.isfinite(covariance).all():
        return np.nan
    variances = np.maximum(np.linalg.eigvalsh(covariance.astype(float)), 0)
    return float(np.exp(entr(variances / variances.sum()).sum())) if variances.any() else 0.0


def warn_of_collapse(stage: int, rank: float, width: int) -> None:
    if rank < min(_FEWEST, width / 4):
        warn(
            f"The features of stage {stage} have collapsed: their effective rank is {rank:.1f} of "
            f"{width}, so untrained weights may serve better. Raise decorrelation and whitening "
            "with `settings`, use input=mnf, or add cubes of other scenes."
        )
