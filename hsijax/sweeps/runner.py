"""Run batches of trials through the pipeline that ``fit`` uses."""

import itertools
import json
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from hsijax.bands.sample import pixel_budget
from hsijax.errors import DivergedError, InputError, warn
from hsijax.metrics import controls
from hsijax.metrics.tasks import Answers
from hsijax.ops.platforms import accelerated
from hsijax.parallel import hosts
from hsijax.parallel.devices import free_bytes
from hsijax.parallel.jobs import Placement
from hsijax.pipeline.fitting.fit import Outcome, fit_trials
from hsijax.pipeline.fitting.plan import Trial
from hsijax.pipeline.fitting.usable_labels import on_valid_pixels
from hsijax.pipeline.model import Model
from hsijax.pipeline.preparation.prepared_scene import prepare
from hsijax.pipeline.preparation.scene_cache import SceneCache
from hsijax.pipeline.preparation.training_tile import TrainingTile
from hsijax.scene import Labels, Scene
from hsijax.scene.label_checks import listed
from hsijax.splits import Split, distance_to
from hsijax.sweeps.curves import WAYS, Curve, extend
from hsijax.sweeps.design import CONTROL, Design, Level, Variant
from hsijax.sweeps.results import Row

_CPU_BATCH, _ACCELERATOR_BATCH = 6, 64  # trials a device; a kill loses at most one batch


class _Key(NamedTuple):
    trial: int
    variant: int
    way: str  # of a learning curve, or empty for the split's own labels


class Runner:
    """Holds the label-free work, which is done once for all trials."""

    def __init__(
        self,
        scene: Scene,
        truth: Labels,
        design: Design,
        variants: list[Variant],
        placement: Placement,
    ) -> None:
        self.design, self.variants, self.placement = design, variants, placement
        self._task = variants[0].recipe.task
        self._curves: dict[_Key, Curve] = {}
        if design.suggest and not self._task.calibrated:
            raise InputError(
                "`suggest=True` draws its curves for recipes that give a pixel one class."
            )
        seeds = {variant.recipe.fitting.feature_seed for variant in variants}
        scenes = {seed: prepare(scene, seed) for seed in seeds}
        self.truth = on_valid_pixels(next(iter(scenes.values())), truth)
        if self._task.multi_label:  # a ground truth may be as uneven as it likes
            self._task.check(self.truth, scene.name)
        if len(self.truth.classes) < 2:
            raise InputError(
                f"{truth.name} has {len(self.truth.classes)} classes on valid pixels. A sweep "
                f"needs two or more."
            )
        pixels = max(placement.memory // (16 * scene.bands), pixel_budget(scene) // 2)
        self._cube_checksum = _checksum(scenes[min(scenes)].sample.image)
        tiles: dict[object, TrainingTile] = {}
        #: For each variant. On a large scene a tile depends on the views and reach of its recipe.
        self.tiles: list[TrainingTile] = []
        for recipe in (variant.recipe for variant in variants):
            own = scenes[recipe.fitting.feature_seed]
            key = own if own.whole else (own, recipe.context, *recipe.views)
            if key not in tiles:
                given = [self.truth], own, [recipe], SceneCache(), placement
                tiles[key] = TrainingTile.around(*given, pixels=pixels)
            self.tiles.append(tiles[key])
        if not all(tile.locate(self.truth)[2].all() for tile in tiles.values()):
            raise InputError(
                f"A sweep holds the surroundings of all {len(self.truth):,} labels of {truth.name} "
                "at once, and they do not fit. Raise `memory`, or crop the scene."
            )

    @property
    def identity(self) -> Row:
        """What must be unchanged for its trials to be kept."""
        design, truth = self.design, self.truth
        drawn = "blocks" if design.blocks else "random"
        masks = {"train_mask": design.train_mask, "test_mask": design.test_mask}
        return {
            "cube_checksum": self._cube_checksum,
            "labels_checksum": _checksum(truth.flat, getattr(truth, "present", truth.ids)),
            "split": drawn if design.train_mask is None else "given",
            **{name: None if own is None else _checksum(own.flat) for name, own in masks.items()},
        }

    def split(self, level: Level, trial: int) -> Split:
        return self.design.draw(self.truth, level, trial)

    def check_splits(self, trials: int) -> list[Row]:
        """The fewest and most pixels of each class in each part. Warns of classes left empty."""
        ids, name_of, table = self.truth.classes, self.truth.name_of, []

        def sizes(part: Labels | None) -> list[int]:
            counts = part.counts if part else {}
            return [counts.get(k, 0) for k in ids.tolist()]

        for level in self.design.levels:
            counts = np.array([list(map(sizes, self.split(level, t))) for t in range(trials)])
            for part, role in ((0, "training"), (2, "test")):
                if (empty := (counts[:, part] == 0).sum(axis=0)).any():
                    lacks = ((k, n) for k, n in zip(ids.tolist(), empty, strict=True) if n)
                    which = ", ".join(f"{name_of(k)} ({n} of {trials} trials)" for k, n in lacks)
                    effect = "It is mapped wrong there." if part == 0 else "AA then leaves it out."
                    warn(f"The split '{level.name}' leaves no {role} pixel for {which}. {effect}")
            useless = ((counts[:, 0] > 0).sum(axis=1) < 2) | (counts[:, 2].sum(axis=1) == 0)
            if useless.any():
                lacking = ids[(counts[useless.argmax(), [0, 2]] == 0).any(axis=0)].tolist()
                raise InputError(
                    f"In trial {useless.argmax()}, the split '{level.name}' of {self.truth.name} "
                    f"leaves {listed(self.truth, lacking)} without training or test pixels, and "
                    "too little to fit and score. Check the masks, or use smaller blocks or a "
                    "smaller buffer."
                )
            ranges = np.stack([counts.min(axis=0), counts.max(axis=0)]).T.tolist()
            for k, parts in zip(ids.tolist(), ranges, strict=True):
                entry = {"labels": level.name, "id": k, "name": name_of(k)}
                table.append(entry | dict(zip(Split._fields, parts, strict=True)))
        return table

    def batches(self, trials: Sequence[int]) -> Iterator[Sequence[int]]:
        """As many at a time as the memory holds the maps of, one for each fold and variant."""
        pixels = max(tile.valid.size for tile in self.tiles)
        maps = sum(variant.recipe.fitting.folds + 1 for variant in self.variants)
        maps *= 1 + len(WAYS) * self.design.suggest
        on_host = any(variant.recipe.host for variant in self.variants)
        memory = self.placement.memory if on_host else free_bytes() or self.placement.memory
        fitting = memory // (8 * maps * pixels * len(self.truth.classes))  # each device has all
        usual = _ACCELERATOR_BATCH if accelerated() else _CPU_BATCH
        size = max(min(fitting, (self.placement.batch or usual) * jax.local_device_count()), 1)
        size = min(hosts.gathered(size)) * jax.process_count()
        return (trials[start : start + size] for start in range(0, len(trials), size))

    def run(
        self, level: Level, trials: Sequence[int], variants: Sequence[int] | None = None
    ) -> dict[int, list[Row]]:
        """For each trial, a row for each variant and way of labelling, and one for the control.

        ``variants`` are the places of those to run, if not all.
        """
        variants = range(len(self.variants)) if variants is None else variants
        splits = {trial: self.split(level, trial) for trial in trials}
        ways = ("", *WAYS) if self.design.suggest else ("",)
        keys = [_Key(*key) for key in itertools.product(trials, variants, ways)]
        outcomes: dict[_Key, Outcome] = {}
        for tile in dict.fromkeys(self.tiles[k] for k in variants):
            own = [key for key in keys if self.tiles[key.variant] is tile]
            # A curve asks as many questions as its trial's split has training labels.
            extend(tile, {self._curve(key): len(splits[key.trial].train) for key in own if key.way})
            fitted = [self._trial(key, splits[key.trial]) for key in own]
            outcomes.update(zip(own, fit_trials(tile, fitted, scored=self.truth), strict=True))
        rows: dict[int, list[Row]] = {}
        for trial, (train, validation, _) in splits.items():
            own = [key for key in keys if key.trial == trial]
            curves = [self._curve(key).facts(len(train)) if key.way else {} for key in own]
            test = self.tested_split(level, trial, curves).test
            facts = {"trial": trial, "labels": level.name, "seed": self.design.seed_of(trial)}
            facts |= {"train": len(train), "validation": len(validation or ()), "test": len(test)}
            rows[trial] = []
            for key, curve in zip(own, curves, strict=True):
                scores = {} if "status" in curve else self._row(outcomes[key], test)
                rows[trial].append(self._named(key) | facts | curve | scores)
            control = self._scores(test, controls.by_position(self._task, train, test))
            rows[trial].append({"recipe": CONTROL, "setting": "", **facts, **control})
        return rows

    def release(self) -> None:
        """Free the views, once its trials have run."""
        self.tiles = []

    def tested_split(self, level: Level, trial: int, rows: list[Row]) -> Split:
        """No pixel is tested that any of a trial's ``rows`` asked for, nor with blocks one near."""
        split = self.split(level, trial)
        asked = [place for row in rows for place in row.get("asked", ())]
        if trained := self.truth.take(np.isin(self.truth.flat, asked)):
            buffer = self.design.blocks.buffer if self.design.blocks else 0
            split = split._replace(test=split.test.take(distance_to(split.test, trained) > buffer))
        if not len(split.test):
            raise InputError(
                f"At '{level.name}', the labels that were asked for leave no pixel of "
                f"{self.truth.name} to test. Give a smaller `per_class`."
            )
        return split

    def _curve(self, key: _Key) -> Curve:
        if key not in self._curves:
            recipe, seed = self.variants[key.variant].recipe, self.design.seed_of(key.trial)
            self._curves[key] = Curve(self.truth, recipe, key.way, self.design, seed)
        return self._curves[key]

    def _trial(self, key: _Key, split: Split) -> Trial:
        recipe, seed = self.variants[key.variant].recipe, self.design.seed_of(key.trial)
        train = self._curve(key).labels(len(split.train)) if key.way else split.train
        return Trial(recipe, train, split.validation, seed)

    def _named(self, key: _Key) -> Row:
        variant = self.variants[key.variant]
        setting = f"{variant.setting} labels={key.way}".strip() if key.way else variant.setting
        return {"recipe": variant.recipe.name, "setting": setting}

    def _row(self, outcome: Outcome, test: Labels) -> Row:
        model, scores = outcome
        if isinstance(model, DivergedError) or scores is None or np.isnan(scores).any():
            return {"status": "diverged"}
        tested = np.searchsorted(self.truth.flat, test.flat)
        given = model.task.decide(scores[tested], model.classes)
        facts = model_facts(model)
        near = float(np.mean(distance_to(test, model.labels) <= facts["reach"]))
        return self._scores(test, given) | facts | {"within_reach": near}

    def _scores(self, test: Labels, given: Answers) -> Row:
        return {"status": "ok", **self._task.figures(test, given, self.truth.classes)}


def model_facts(model: Model) -> Row:
    winners = (choice["best"][0] for choice in model.record["choices"] if choice["best"])
    picks = {key: value for winner in winners for key, value in winner["settings"].items()}
    reach = model.classifier_halo.then(model.smoother_halo).pixels
    return {"reach": reach, "chosen": json.dumps(picks) if picks else ""}


def _checksum(*arrays: np.ndarray) -> str:
    return f"{zlib.crc32(b''.join(np.ascontiguousarray(a).tobytes() for a in arrays)):08x}"
