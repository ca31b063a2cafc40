"""Learning curves: labels that a model asks for, round by round, against as many random ones."""

from dataclasses import dataclass, field

import jax
import numpy as np

from hsijax.errors import DivergedError
from hsijax.parallel.memory import DEFAULT_MEMORY
from hsijax.pipeline.fitting.fit import fit_trials
from hsijax.pipeline.fitting.plan import Trial
from hsijax.pipeline.mapping.passes import Spread
from hsijax.pipeline.mapping.prediction import map_scene
from hsijax.pipeline.model import Model
from hsijax.pipeline.preparation.training_tile import TrainingTile
from hsijax.pipeline.suggestions import MOST, pool_for, suggestions
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels, Scene
from hsijax.splits import per_class
from hsijax.splits.draws import training_side
from hsijax.sweeps.design import Design
from hsijax.sweeps.results import Row

#: The ways to add labels: at random over the truth, suggested there, and suggested anywhere.
RANDOM, SUGGESTED, ANYWHERE = WAYS = "random-pixels", "suggested", "suggested-anywhere"
_START = 2  # random labels a class


@dataclass(eq=False)
class Curve:
    """One trial's questions in their order. They do not depend on where the curve is read."""

    truth: Labels
    recipe: Recipe
    way: str
    design: Design
    seed: int
    asked: list[int] = field(default_factory=list)  # places in reading order
    ended: bool = False  # nothing is left to ask
    diverged: bool = False

    def __post_init__(self) -> None:
        first, blocks = min(_START, *self.design.per_class), self.design.blocks
        self.asked += per_class(
            self.truth, first, blocks=blocks, seed=self.seed
        ).train.flat.tolist()
        if self.way == RANDOM:
            others = np.setdiff1d(self.truth.flat[self._open_side()], self.asked)
            more = np.random.default_rng([self.seed, 1]).permutation(others)
            self.asked += more[: max(self.design.per_class) * len(self.truth.classes)].tolist()
            self.ended = True

    def labels(self, questions: int | None = None) -> Labels:
        """Those that the first questions gave. One without truth is wasted."""
        return self.truth.take(np.isin(self.truth.flat, self.asked[:questions]))

    def facts(self, questions: int) -> Row:
        """For a sweep's row. They hold a ``status`` if a fit diverged before the last question."""
        asked, answered = self.asked[:questions], len(self.labels(questions))
        row = {"way": self.way, "train": answered, "wasted": len(asked) - answered, "asked": asked}
        return row | {"status": "diverged"} if self.diverged and len(asked) < questions else row

    def ask(self, model: Model | DivergedError, scene: Scene) -> None:
        """One a class, or a tenth of those so far if that is more."""
        if isinstance(model, DivergedError):
            self.ended = self.diverged = True
            return
        count = min(max(len(self.truth.classes), len(self.asked) // 10), MOST)
        within, asked = self._within(), np.array(self.asked)
        within.flat[asked] = False  # a costly recipe does not train on all
        wasted = np.stack(np.divmod(asked[~np.isin(asked, self.truth.flat)], scene.cols), axis=1)
        pool, here = pool_for(model, scene, count, within, wasted), Spread(jax.local_devices())
        result = map_scene(model, scene, here, "none", DEFAULT_MEMORY, None, pool=pool)
        found = suggestions(model, result, count)
        self.asked += [own.row * scene.cols + own.col for own in found]
        self.ended = not found

    def _open_side(self) -> np.ndarray:
        return training_side(self.truth, self.design.blocks, seed=self.seed)

    def _within(self) -> np.ndarray:
        """With blocks, a pixel without truth is on the side of the nearest that has it."""
        from scipy.ndimage import distance_transform_edt

        side = self.truth.take(self._open_side()).to_array(fill=-1) >= 0
        if self.way == SUGGESTED:
            return side
        if self.design.blocks is None:
            return np.ones_like(side)
        unknown = self.truth.to_array(fill=-1) < 0
        return side[*distance_transform_edt(unknown, return_distances=False, return_indices=True)]


def extend(tile: TrainingTile, wanted: dict[Curve, int]) -> None:
    """Until each curve has so many questions. The fits of a round share their batches."""
    while short := [c for c, count in wanted.items() if len(c.asked) < count and not c.ended]:
        trials = [Trial(curve.recipe, curve.labels(), seed=curve.seed) for curve in short]
        for curve, (model, _) in zip(short, fit_trials(tile, trials), strict=True):
            curve.ask(model, tile.prepared.scenes[0])
