"""One set of labels, and which of its pixels train, choose and score.

A *study* makes all of a recipe's choices once. The main study gives the model. Each outer study
repeats it without one fold and then scores that fold, so pixels that chose never score.
"""

from typing import NamedTuple

import numpy as np

from hsijax.pipeline.fitting.preparing import Workspace
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels
from hsijax.splits import NEVER, make_folds, thin
from hsijax.stage import Examples, Pixels

VALIDATION = -2  # the fold of the user's validation labels


class Part(NamedTuple):
    """The pixels of one fit. Studies that ask for the same part share the fit."""

    trial: "Trial"
    held: frozenset[int]  # folds left out of training
    stop: int | None  # the fold that stops training
    thinned: bool  # train on the trial's sample, rather than on all of its labels


class Study(NamedTuple):
    checks: tuple[tuple[Part, int], ...]  # fits that choose, each with the fold that scores it
    final: Part
    outer: int | None  # the fold that scores the final fit


class Trial:
    def __init__(
        self,
        workspace: Workspace,
        recipe: Recipe,
        train: Labels,
        validation: Labels | None,
        *,
        seed: int,
        estimate: bool,
    ) -> None:
        self.train, self.seed, self.needs = train, seed, recipe.needs
        self.costly = self.needs.costly
        self.class_ids = train.classes
        fitting = self.fitting = recipe.fitting
        # A costly fit never gets its held-out labels back, so where there are many it holds less.
        count = fitting.folds * (2 if self.costly and len(train) >= 1000 else 1)
        self.folds = make_folds(train, count, seed=seed)
        self.validated = validation is not None and len(validation) > 0
        parts = [train, validation] if validation is not None else [train]
        extra = sum(map(len, parts[1:]))
        located = zip(*map(workspace.locate, parts), strict=True)
        self.rows, self.cols, surrounded = (np.concatenate(values) for values in located)
        self.classes = np.searchsorted(self.class_ids, np.concatenate([p.ids for p in parts]))
        self.targets = self.classes
        if self.needs.multi_label:
            self.targets = np.concatenate([part.holds(self.class_ids) for part in parts])
        self.groups = np.concatenate([self.folds.groups, np.zeros(extra, int)])
        self.fold = np.concatenate([self.folds.fold, np.full(extra, VALIDATION)])
        self.usable = (self.fold != VALIDATION) & (surrounded | (not self.needs.neighbours))
        if self.costly:
            self._keep_only([0] * estimate + [1] * (self.needs.choosing and not self.validated))
        self.sample, self.weights = self._draw_sample(surrounded, fitting.pixels)
        self.sampled_pixels = self.pixels(self.sample)
        self.studies = self._costly_study(estimate) if self.costly else self._nested(estimate)

    def scored(self, fold: int) -> np.ndarray:
        """Which pixels of the sample lie in ``fold``."""
        return self.fold[self.sample] == fold

    def trained(self, part: Part) -> np.ndarray:
        """Which of the training labels are not held out of ``part``."""
        return (self.usable & ~np.isin(self.fold, list(part.held)))[: len(self.train)]

    def examples(self, part: Part) -> Examples:
        usable = self.usable.copy()
        if part.thinned:
            usable &= np.isin(np.arange(len(usable)), self.sample) | (self.fold == NEVER)
        trained = usable & ~np.isin(self.fold, list(part.held))
        # All folds are padded to one size, so that they share a compiled program.
        size = trained.sum() if self.costly and not self.needs.refitted else usable.sum()
        stopping = self.sample[self.scored(part.stop)] if part.stop is not None else self.sample[:0]
        return Examples(
            self.pixels(np.flatnonzero(trained), size), self.pixels(stopping), len(self.class_ids)
        )

    def pixels(self, index: np.ndarray, size: int | None = None) -> Pixels:
        size = _round_up(len(index) if size is None else int(size))
        padded = np.resize(index, size)
        columns = (self.rows, self.cols, self.targets, self.groups)
        present = np.arange(size) < len(index)
        return Pixels._make([*(column[padded].astype(np.int32) for column in columns), present])

    def _nested(self, estimate: bool) -> list[Study]:
        thinned = (self.fold[self.sample] >= 0).sum() < (self.fold >= 0).sum()
        folds = [k for k in np.unique(self.fold[self.sample]).tolist() if k >= 0]

        def part(*held: int) -> Part:
            return Part(self, frozenset(held), None, bool(thinned))

        def checks(*held: int) -> tuple[tuple[Part, int], ...]:
            if self.validated:
                return ((part(*held), VALIDATION),)
            return tuple(
                (part(*held, k), k) for k in folds if k not in held and len(folds) > 1 + len(held)
            )

        main = Study(checks(), part()._replace(thinned=False), None)
        outer = [Study(checks(k), part(k), k) for k in folds if estimate and len(folds) > 1]
        return [main, *outer]

    def _costly_study(self, estimate: bool) -> list[Study]:
        fold = VALIDATION if self.validated else 1
        stop = fold if self.scored(fold).any() else None
        part = Part(self, frozenset(self.fold[self.fold >= 0].tolist()), stop, False)
        checks: tuple[tuple[Part, int], ...] = () if stop is None else ((part, stop),)
        outer = 0 if estimate and self.scored(0).any() else None
        if not self.needs.refitted:
            return [Study(checks, part, outer)]
        part = part._replace(stop=None)
        checks = tuple((part, k) for _, k in checks)
        # With nothing to choose, the estimate's fold may calibrate: that changes no class.
        calibrating = ((part, 0),) if outer == 0 and not self.needs.choosing else ()
        main = Study(checks or calibrating, part._replace(held=frozenset()), None)
        return [main] if outer is None else [main, Study(checks, part, outer)]

    def _keep_only(self, held: list[int]) -> None:
        """Hold out these folds alone, and never more than half of a class."""
        self.fold[(self.fold >= 0) & ~np.isin(self.fold, held)] = NEVER
        for index in range(len(self.class_ids)):
            own = (self.classes == index) & (self.fold != VALIDATION)
            while 2 * (out := own & (self.fold >= 0)).sum() > own.sum():
                self.fold[own & (self.groups == np.bincount(self.groups[out]).argmax())] = NEVER

    def _draw_sample(self, surrounded: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that choose and score, with weights that restore the mix of classes."""
        picked, weights = [], []
        for pool in (self.fold >= 0, self.fold == VALIDATION):
            index = np.flatnonzero(pool & surrounded)
            index = index[thin(self.classes[index], limit, seed=self.seed)]
            whole, part = (
                np.bincount(self.classes[i], minlength=len(self.class_ids)) for i in (pool, index)
            )
            picked.append(index)
            weights.append((whole / np.maximum(part, 1))[self.classes[index]])
        return np.concatenate(picked), np.concatenate(weights)


def _round_up(count: int) -> int:
    """To at most 6 % more, so that label sets of about one size share their programs."""
    step = 2 ** max(count.bit_length() - 5, 3)
    return -(-count // step) * step
