"""Run trials on chips: fit as ``fit`` does, then map every test chip and count."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import jax
import numpy as np

from hsijax.bands.fill import sample_without_fill
from hsijax.bands.survey import complete
from hsijax.errors import DivergedError, InputError, listing, own_warnings, warn
from hsijax.metrics import controls
from hsijax.metrics.single_label import Scores, score
from hsijax.metrics.tasks import Task
from hsijax.parallel.jobs import Placement
from hsijax.parallel.memory import budget_for
from hsijax.pipeline.chips import Chips
from hsijax.pipeline.cubes import labels_for, opened
from hsijax.pipeline.fitting.fit import fit_usable
from hsijax.pipeline.fitting.plan import Trial
from hsijax.pipeline.fitting.usable_labels import on_valid_pixels, usable_labels
from hsijax.pipeline.mapping.passes import Spread
from hsijax.pipeline.mapping.prediction import map_scene
from hsijax.pipeline.model import Model
from hsijax.pipeline.preparation.pooled_scenes import pool_chips
from hsijax.pipeline.preparation.scene_cache import SceneCache
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels, Scene
from hsijax.scene.identity import classes_of, matched
from hsijax.scene.windows import extent_of
from hsijax.sweeps.design import CONTROL, Design, Level, Variant
from hsijax.sweeps.results import Row
from hsijax.sweeps.runner import model_facts

_PLACED = 2**16  # training labels that the control goes by


class ChipRunner:
    """As ``Runner``. The folders give the split. A ``design`` draws from the training part."""

    def __init__(
        self,
        chips: Chips,
        design: Design | None,
        variants: list[Variant],
        placement: Placement,
        seed: int,
    ) -> None:
        self.chips, self.variants, self.placement = chips, variants, placement
        if variants[0].recipe.task.multi_label:
            raise InputError(
                f"{variants[0].recipe.name} gives a pixel several classes, and a sweep scores "
                "chips with one. Choose another recipe."
            )
        by_seed = {variant.recipe.fitting.feature_seed: variant.recipe for variant in variants}
        self._pools = {own: pool_chips(chips, recipe) for own, recipe in by_seed.items()}
        self._prepared, train, self._validation = next(iter(self._pools.values()))
        self.truth = on_valid_pixels(self._prepared, train, in_parts=True)
        self.design = design or Design(train_mask=self.truth, seed=seed)
        self._known = {own.id: own for own in classes_of(self.truth)}
        self._tested = sum((Counter(labels.counts) for _, labels in self._tests()), Counter[int]())
        if not self._tested:
            raise InputError(
                f"{chips.name} has no test pixel to score. Put chips with masks into its folder "
                "test. If only val has masks, rename val to test."
            )
        self.classes = np.array(sorted(self._known))

    @property
    def identity(self) -> Row:
        """What must be unchanged for its trials to be kept."""
        split = "transductive chips" if self.chips.transductive else "chips"
        checksums = dict(
            zip(("cube_checksum", "labels_checksum"), self.chips.checksums, strict=True)
        )
        return checksums | {"split": split, "train_mask": None, "test_mask": None}

    def check_splits(self, trials: int) -> list[Row]:
        """The pixels of each class in each part. Every trial has as many."""
        held, table = self._validation.counts if self._validation else {}, list[Row]()
        for level in self.design.levels:
            parts = {
                "train": self._train(level, 0).counts,
                "validation": held,
                "test": self._tested,
            }
            for k in self.classes.tolist():
                entry = {
                    "labels": level.name,
                    "id": k,
                    "name": self._known[k].title or f"class {k}",
                }
                table.append(entry | {name: [own.get(k, 0)] * 2 for name, own in parts.items()})
        if lacking := [*dict.fromkeys(entry["name"] for entry in table if not entry["test"][0])]:
            warn(
                f"In {self.chips.name}, test has no pixel of {listing(lacking)}. AA leaves it out."
            )
        return table

    def batches(self, trials: Sequence[int]) -> Iterator[Sequence[int]]:
        size = jax.process_count()
        return (trials[start : start + size] for start in range(0, len(trials), size))

    def run(
        self, level: Level, trials: Sequence[int], variants: Sequence[int]
    ) -> dict[int, list[Row]]:
        return {
            trial: self._rows(level, trial, [self.variants[k] for k in variants])
            for trial in trials
        }

    def _rows(self, level: Level, trial: int, variants: list[Variant]) -> list[Row]:
        train, seed = self._train(level, trial), self.design.seed_of(trial)
        models = [self._fit(variant.recipe, train, seed) for variant in variants]
        by_position = cache(partial(self._by_position, self._placed(train)))
        totals = np.zeros((len(models) + 1, len(self.classes), len(self.classes) + 1))
        for scene, test in self._tests():
            maps = [None if model is None else self._map(model, scene) for model in models]
            for total, found in zip(totals, [*maps, by_position(scene.shape)], strict=True):
                if found is not None:
                    total += score(test.ids, found[test.rows, test.cols], self.classes).confusion
        facts: Row = {"trial": trial, "labels": level.name, "seed": seed, "train": len(train)}
        facts |= {"validation": len(self._validation or ()), "test": self._tested.total()}
        rows = []
        for variant, model, total in zip(variants, models, totals, strict=False):
            own = self._scores(total) | model_facts(model) if model else {"status": "diverged"}
            rows.append({"recipe": variant.recipe.name, "setting": variant.setting} | facts | own)
        return [*rows, {"recipe": CONTROL, "setting": ""} | facts | self._scores(totals[-1])]

    def _train(self, level: Level, trial: int) -> Labels:
        drawn = level.per_class or level.fraction
        return self.design.draw(self.truth, level, trial).train if drawn else self.truth

    def _fit(self, recipe: Recipe, train: Labels, seed: int) -> Model | None:
        """On views of its own, so that no other recipe of the sweep has an effect on it."""
        shared = self._pools[recipe.fitting.feature_seed][0]
        prepared = shared.allowing(shared.allowance)
        trial = Trial(recipe, *usable_labels(prepared, recipe, train, self._validation), seed)
        model = fit_usable(prepared, trial, SceneCache(), self.placement)
        return None if isinstance(model, DivergedError) else replace(model, exemplars=None)

    def _tests(self) -> Iterator[tuple[Scene, Labels]]:
        """Each test chip, with the labels that are scored: those on data that no fit has seen."""
        for place, chip in enumerate(self.chips.test):
            scene = opened(chip.cube, place)
            if labels := labels_for(chip.mask, scene, self.variants[0].recipe):
                labels = matched(
                    labels.without(chip.seen) if chip.seen else labels, [*self._known.values()]
                )
                self._known = {own.id: own for own in classes_of(labels)} | self._known
                values = sample_without_fill(scene).scene.read_pixels(labels.rows, labels.cols)
                if labels := labels.take(complete(self._prepared.bands.select(values))):
                    yield scene, labels

    def _map(self, model: Model, scene: Scene) -> np.ndarray:
        here, memory = Spread(jax.local_devices()), budget_for(self.placement.memory)
        with own_warnings(quiet=True):  # each chip would be compared with all training chips
            return map_scene(model, scene, here, "none", memory, None).classes

    def _placed(self, train: Labels) -> Labels:
        """Some of the labels, each at its place within its own chip."""
        some = train.take(
            np.sort(
                np.random.default_rng(0).choice(len(train), min(len(train), _PLACED), replace=False)
            )
        )
        extents = self._prepared.scenes.extents
        return replace(some, rows=some.rows - np.array(extents)[extent_of(extents, some.rows), 0])

    @staticmethod
    def _by_position(placed: Labels, shape: tuple[int, int]) -> np.ndarray:
        return controls.by_position(Task(), placed, Labels.from_array(np.ones(shape))).reshape(
            shape
        )

    def _scores(self, confusion: np.ndarray) -> Row:
        return {"status": "ok", **Scores(self.classes, confusion).figures}
