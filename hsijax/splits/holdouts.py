"""The ways of holding labels out. Each gives a plain list of index sets.

The first entry gives the model. Those with pixels to ``score`` give the estimate. In every way,
``fold`` numbers each pixel's fold, ``usable`` lists those that may train, and ``scored`` those
that may choose and score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hsijax.splits.folds import NEVER

VALIDATION = -2  # the fold of the user's validation labels
ESTIMATING, CHOOSING = 0, 1  # the folds that a costly recipe holds out
_NONE = np.arange(0)


@dataclass(frozen=True)
class Holdout:
    """The pixels of one fit. Two of a list are equal if they train alike, and then share it."""

    train: np.ndarray = field(compare=False)
    stop: np.ndarray = field(compare=False)  # they only end the training
    score: np.ndarray = field(compare=False)
    #: They make its choices and calibrate it, and score no pixel of ``score``.
    inner: tuple["Holdout", ...] = field(compare=False)
    #: A bit for each fold that is left out, which also varies the fit's random key.
    key: int
    #: ``train`` is padded to this, so that all folds share a compiled program.
    size: int


def cross_validation(
    fold: np.ndarray, usable: np.ndarray, scored: np.ndarray, estimate: bool
) -> list[Holdout]:
    """The model trains on all pixels. Each fold in turn is held out from a fit on the scored ones.

    Those fits both choose and estimate. For the estimate, a fold is scored with the candidate that
    the other folds choose, so that a long list of candidates does not flatter it.
    """
    pool = usable[np.isin(usable, scored) | (fold[usable] == NEVER)]
    folds = [k for k in np.unique(fold[scored]).tolist() if k >= 0]

    def without(*held: int, score: int) -> Holdout:
        return replace(_without(held, fold, pool), score=scored[fold[scored] == score])

    each = [without(k, score=k) for k in folds if folds[1:]]

    def choosing(scoring: Holdout | None = None) -> tuple[Holdout, ...]:
        if VALIDATION in fold:
            return (without(score=VALIDATION),)
        return tuple(own for own in each if own is not scoring)

    outer = [replace(own, inner=choosing(own)) for own in each if estimate]
    return [replace(_without((), fold, usable), inner=choosing()), *outer]


def one_holdout(fold: np.ndarray, usable: np.ndarray, scored: np.ndarray) -> list[Holdout]:
    """A single fit, for all purposes. The pixels that stop its training also choose."""
    fit, choosing, estimating = _single(fold, usable, scored)
    fit = replace(fit, stop=choosing, size=len(fit.train))
    inner = (replace(fit, score=choosing),) if len(choosing) else ()
    return [replace(fit, score=estimating, inner=inner)]


def holdout_and_refit(
    fold: np.ndarray, usable: np.ndarray, scored: np.ndarray, chooses: bool
) -> list[Holdout]:
    """One fit chooses and estimates. Another, on all pixels, gives the model."""
    fit, choosing, estimating = _single(fold, usable, scored)
    inner = (replace(fit, score=choosing),) if len(choosing) else ()
    outer = (replace(fit, score=estimating, inner=inner),) if len(estimating) else ()
    # With nothing to choose, the estimate's fold may calibrate: that changes no class.
    return [replace(_without((), fold, usable), inner=inner or (() if chooses else outer)), *outer]


def _single(
    fold: np.ndarray, usable: np.ndarray, scored: np.ndarray
) -> tuple[Holdout, np.ndarray, np.ndarray]:
    choosing = scored[np.isin(fold[scored], (VALIDATION, CHOOSING))]
    held = np.unique(fold[fold >= 0]).tolist()
    return _without(held, fold, usable), choosing, scored[fold[scored] == ESTIMATING]


def _without(held: Sequence[int], fold: np.ndarray, pool: np.ndarray) -> Holdout:
    train = pool[~np.isin(fold[pool], held)]
    return Holdout(train, _NONE, _NONE, (), sum(1 << k for k in held), len(pool))
