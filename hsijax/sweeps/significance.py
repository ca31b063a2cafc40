"""Paired t-tests with Holm's correction, and one-way ANOVA, for trials that may all score alike."""

from collections.abc import Sequence

import numpy as np


def paired_t_test(differences: np.ndarray) -> tuple[float | None, float | None]:
    """``t`` and the two-sided ``p``. Without spread ``t`` is undefined, and ``p`` is 0 or 1."""
    if len(differences) < 2:
        return None, None
    if differences.std(ddof=1) < 1e-12:
        return None, float(abs(differences.mean()) < 1e-12)
    from scipy.stats import ttest_1samp  # late, as it takes half a second

    test = ttest_1samp(differences, 0)
    return float(test.statistic), float(test.pvalue)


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
    if len(groups) < 2 or max(map(np.ptp, groups)) < 1e-10:
        return None
    from scipy.stats import f_oneway

    test = f_oneway(*groups)
    return float(test.statistic), float(test.pvalue)
