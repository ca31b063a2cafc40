"""Paired t-tests with Holm's correction, and one-way ANOVA.

From SciPy's distributions rather than ``scipy.stats``, which takes longer to import than a trial.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special


def paired_t_test(differences: np.ndarray) -> tuple[float | None, float | None]:
    """``t`` and the two-sided ``p``. Without spread ``t`` is undefined, and ``p`` is 0 or 1."""
    if len(differences) < 2:
        return None, None
    mean, spread = float(differences.mean()), float(differences.std(ddof=1))
    if spread < 1e-12:
        return None, float(abs(mean) < 1e-12)
    t = mean / spread * math.sqrt(len(differences))
    return t, float(2 * special.stdtr(len(differences) - 1, -abs(t)))


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjusted so that the chance of any false finding stays below the level they are read at."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(
        np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    )
    return np.minimum(adjusted, 1).tolist()


def anova(groups: Sequence[np.ndarray]) -> tuple[float, float] | None:
    """``F`` and ``p``, if there are two groups with some spread."""
    groups = [group for group in groups if len(group)]
    within = sum(float(np.square(group - group.mean()).sum()) for group in groups)
    if len(groups) < 2 or within < 1e-20:
        return None
    pooled = np.concatenate(groups)
    between = sum(len(group) * float(group.mean() - pooled.mean()) ** 2 for group in groups)
    freedom = len(groups) - 1, len(pooled) - len(groups)
    f = between / freedom[0] / (within / freedom[1])
    return f, float(special.fdtrc(*freedom, f))
