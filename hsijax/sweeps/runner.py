"""Run batches of trials through the pipeline that ``fit`` uses."""

import itertools
import json
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Any

import jax
import numpy as np

from hsijax.errors import DivergedError, InputError, warn
from hsijax.io.bands.sampling import pixel_budget
from hsijax.metrics import controls
from hsijax.metrics.tasks import Answers
from hsijax.ops.platforms import accelerated
from hsijax.parallel import hosts
from hsijax.parallel.devices import free_bytes
from hsijax.parallel.jobs import Placement, placed
from hsijax.pipeline.fitting.fit import assemble
from hsijax.pipeline.fitting.fitter import Fit, Fitter
from hsijax.pipeline.fitting.mosaic import Mosaic
from hsijax.pipeline.fitting.plan import Plan, make_plan
from hsijax.pipeline.fitting.preparing import PreparedScene
from hsijax.pipeline.fitting.selection import select
from hsijax.pipeline.fitting.usable_labels import on_valid_pixels
from hsijax.recipes.recipe import Recipe
from hsijax.scene import Labels, Scene
from hsijax.scene.label_checks import listed
from hsijax.splits import Split, distance_to
from hsijax.stage import Halo
from hsijax.sweeps.design import CONTROL, Design, Level, Variant

Row = dict[str, Any]
_CPU_BATCH, _ACCELERATOR_BATCH = 6, 64  # trials a device; a kill loses at most one batch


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
        seeds = {variant.recipe.fitting.feature_seed for variant in variants}
        scenes = {seed: PreparedScene(scene, seed) for seed in seeds}
        self.truth = on_valid_pixels(next(iter(scenes.values())), truth)
        if self._task.multi_label:  # a ground truth may be as uneven as it likes
            self._task.check(self.truth, scene.name)
        if len(self.truth.classes) < 2:
            raise InputError(
                f"{truth.name} has {len(self.truth.classes)} classes on valid pixels. A sweep "
                f"needs two or more."
            )
        room = max(placement.memory // (16 * scene.bands), pixel_budget(scene) // 2)
        context = reduce(Halo.beside, (v.recipe.context for v in variants))
        mosaic_of = partial(Mosaic, pixels=room, context=context)
        self.mosaics = {seed: mosaic_of(prepared, self.truth) for seed, prepared in scenes.items()}
        if not next(iter(self.mosaics.values())).locate(self.truth)[2].all():
            raise InputError(
                f"A sweep holds the surroundings of all {len(self.truth):,} labels of {truth.name} "
                "at once, and they do not fit. Raise --memory, or crop the scene."
            )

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
        pixels = next(iter(self.mosaics.values())).valid.size
        maps = sum(variant.recipe.fitting.folds + 1 for variant in self.variants)
        on_host = any(variant.recipe.host for variant in self.variants)
        memory = self.placement.memory if on_host else free_bytes() or self.placement.memory
        fitting = memory // (8 * maps * pixels * len(self.truth.classes))  # each device has all
        usual = _ACCELERATOR_BATCH if accelerated() else _CPU_BATCH
        size = max(min(fitting, (self.placement.batch or usual) * jax.local_device_count()), 1)
        size = min(hosts.gathered(size)) * jax.process_count()
        return (trials[start : start + size] for start in range(0, len(trials), size))

    def run(self, level: Level, trials: Sequence[int]) -> dict[int, list[Row]]:
        """A row for each variant, and one for the control, for each trial."""
        splits = {trial: self.split(level, trial) for trial in trials}
        found: dict[tuple[int, int], Row] = {}
        with placed(self.placement):
            for seed, mosaic in self.mosaics.items():
                indices = [
                    k for k, v in enumerate(self.variants) if v.recipe.fitting.feature_seed == seed
                ]
                found |= self._run_on(mosaic, splits, indices)
        rows = {}
        for trial, (train, validation, test) in splits.items():
            facts = {"trial": trial, "labels": level.name, "seed": self.design.seed_of(trial)}
            facts |= {"train": len(train), "validation": len(validation or ()), "test": len(test)}
            names = ({"recipe": v.recipe.name, "setting": v.setting} for v in self.variants)
            rows[trial] = [name | facts | found[trial, k] for k, name in enumerate(names)]
            control = self._scores(test, controls.by_position(self._task, train, test))
            rows[trial].append({"recipe": CONTROL, "setting": "", **facts, **control})
        return rows

    def _run_on(
        self, mosaic: Mosaic, splits: dict[int, Split], indices: list[int]
    ) -> dict[tuple[int, int], Row]:
        # Variants that divide the labels alike share a plan, and so any fit that they both need.
        plans: dict[Any, Plan] = {}
        entries: dict[tuple[int, int], tuple[Recipe, Plan]] = {}
        for (trial, split), index in itertools.product(splits.items(), indices):
            recipe, seed = self.variants[index].recipe, self.design.seed_of(trial)
            # Validation labels choose for any recipe, so none of the others is held out for that.
            needs = recipe.needs._replace(choosing=recipe.choosing and not split.validation)
            if (key := (trial, needs, recipe.fitting)) not in plans:
                plans[key] = make_plan(mosaic, recipe, *split[:2], seed=seed, estimate=False)
            entries[trial, index] = recipe, plans[key]
        fitter = Fitter(mosaic)
        chosen = select(fitter, list(entries.values()), {})
        scores = fitter.scores_at([fits[0] for fits, _ in chosen], self.truth)
        return {
            key: self._row(fitter, entries[key][0], fits[0], choices, found, splits[key[0]].test)
            for key, (fits, choices), found in zip(entries, chosen, scores, strict=True)
        }

    def _row(
        self, fitter: Fitter, recipe: Recipe, fit: Fit, choices: Any, scores: Any, test: Labels
    ) -> Row:
        try:
            model = assemble(fitter, recipe, fit, 1.0, {})  # a temperature changes no class
        except DivergedError:
            return {"status": "diverged"}
        if np.isnan(scores).any():
            return {"status": "diverged"}
        given = fit.task.decide(scores[np.searchsorted(self.truth.flat, test.flat)], model.classes)
        reach = model.classifier_halo.then(model.smoother_halo).pixels
        winners = [row["settings"] for choice in choices for row in choice["best"][:1]]
        picks = {key: value for settings in winners for key, value in settings.items()}
        return self._scores(test, given) | {
            "reach": reach,
            "within_reach": float(np.mean(distance_to(test, model.labels) <= reach)),
            "chosen": json.dumps(picks) if picks else "",
        }

    def _scores(self, test: Labels, given: Answers) -> Row:
        return {"status": "ok", **self._task.figures(test, given, self.truth.classes)}
