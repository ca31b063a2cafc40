"""From data sets and recipes to results, on disk if asked."""

from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, product
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import InputError, collected_warnings, listing, unknown, warn
from hsijax.parallel import hosts
from hsijax.parallel.devices import require_devices
from hsijax.parallel.jobs import Placement
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.pipeline.chips import Chips
from hsijax.pipeline.cubes import GivenLabels
from hsijax.recipes.overrides import Overrides
from hsijax.recipes.recipe import DEFAULT_RECIPE, RecipeLike
from hsijax.recipes.weights import refreshed
from hsijax.scene import Labels, as_labels
from hsijax.settings import check_seed
from hsijax.splits import Blocks
from hsijax.storage.versions import versions
from hsijax.sweeps.chip_runner import ChipRunner
from hsijax.sweeps.curves import WAYS
from hsijax.sweeps.data_sets import Data, Labelled, data_sets
from hsijax.sweeps.design import CONTROL, Design, Grid, Level, Variant, method_name, variants_of
from hsijax.sweeps.journal import Journal, open_journal
from hsijax.sweeps.outputs import SavedSplit
from hsijax.sweeps.results import Row, SweepResult
from hsijax.sweeps.runner import Runner

Runners = Mapping[str, Runner | ChipRunner]


def sweep(
    data: Data,
    labels: GivenLabels = None,
    recipes: RecipeLike | Sequence[RecipeLike] = DEFAULT_RECIPE,
    *,
    trials: int = 30,
    per_class: int | Sequence[int] = (),
    fraction: float | Sequence[float] = (),
    validation_per_class: int = 0,
    split: Literal["random", "blocks"] = "random",
    block_size: int = 16,
    buffer: int = 4,
    train_mask: Labels | ArrayLike | None = None,
    test_mask: Labels | ArrayLike | None = None,
    suggest: bool = False,
    transductive: bool = False,
    settings: Overrides = (),
    grid: Grid = (),
    seed: int = 0,
    memory: int | str = DEFAULT_MEMORY,
    batch: int | None = None,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = False,
    command: str = "",
) -> SweepResult:
    """Fit each recipe on the same ``trials`` splits of a ground truth, and score it on the rest.

    Under ``jax.distributed`` every process makes the same call, and runs a share of the trials.

    Args:
        data: A name from the catalogue, a folder of chips, or a scene with its ``labels``. Or a
            list of those, in which a scene stands as ``(scene, labels)``, or a dict by name.
        per_class: Training labels a class; several give a curve. Without it, ``fraction`` or
            ``train_mask``, a data set's own split is used if it has one, and otherwise 15.
        train_mask: A given split: its labelled pixels train. Their ids are not used.
        suggest: Each recipe is also fitted on as many labels that it asks for, where there is
            truth and anywhere, and on as many random pixels of the truth.
        transductive: Let the spectra of test chips join the statistics that need no labels.
        grid: Values to try by dotted key, such as ``{"classifier.ridge": [0.01, 0.1]}``.
        batch: The jobs under one ``vmap`` on each device. By default 1 on a CPU, and as many as
            fit in an accelerator's own memory.
        output: A folder for the results. The same call again resumes. One with more recipes,
            amounts, values of the grid, data sets or trials computes only those.
        command: Shown in the report as the way to reproduce it.
    """
    several = (
        [recipes] if isinstance(recipes, str) or not isinstance(recipes, Sequence) else recipes
    )
    variants = variants_of(several, settings, grid)
    if split not in ("random", "blocks"):
        raise unknown("split", split, ("random", "blocks"))
    if trials < 1 or (batch is not None and batch < 1):
        raise InputError("`trials` and `batch` must be at least 1.")
    check_seed(seed)
    require_devices()
    counts, shares = (tuple(np.atleast_1d(amount).tolist()) for amount in (per_class, fraction))
    placement = Placement(working_bytes(parse_memory(memory)), batch)
    blocks = Blocks(block_size, buffer) if split == "blocks" else None
    asked = _Splits(
        counts, shares, validation_per_class, blocks, train_mask, test_mask, seed, suggest
    )
    folder = None if output is None else Path(output)

    with bars.shown(progress), collected_warnings() as heard:
        sets = data_sets(data, labels, transductive=transductive)
        if len(sets) > 1 and train_mask is not None:
            raise InputError("`train_mask` is the split of one scene. Sweep that scene alone.")
        runners = {name: asked.runner(own, variants, placement) for name, own in sets.items()}
        table = [
            {"data": name} | e for name, own in runners.items() for e in own.check_splits(trials)
        ]
        described = _settings(runners, asked, variants)
        with open_journal(folder, described, trials, overwrite=overwrite) as journal:
            _run(runners, journal, trials)
            heard[:] = dict.fromkeys(text for own in hosts.gathered(heard) for text in own)
            rows = [*_rows(runners, journal, trials, described["axes"])]
            if diverged := sum(row["status"] != "ok" for row in rows):
                warn(
                    f"{diverged} fits diverged. They are counted in the tables, and left out of "
                    "the means."
                )
            title = listing(
                own.name if isinstance(own, Chips) else own.scene.name for own in sets.values()
            )
            facts = title, trials, described, table, rows, heard, versions(), command
            journal.finish(result := SweepResult(*facts), _splits(runners, journal, trials))
    return result


@dataclass(frozen=True)
class _Splits:
    """As the call asks for them. Each data set fills in what that leaves open."""

    per_class: tuple[int, ...]
    fractions: tuple[float, ...]
    validation: int
    blocks: Blocks | None
    train_mask: Labels | ArrayLike | None
    test_mask: Labels | ArrayLike | None
    seed: int
    suggest: bool

    def runner(
        self, data: Labelled | Chips, variants: list[Variant], placement: Placement
    ) -> Runner | ChipRunner:
        drawn, masks = bool(self.per_class or self.fractions), [self.train_mask, self.test_mask]
        if isinstance(data, Chips):
            if self.validation or self.blocks or self.suggest or any(m is not None for m in masks):
                raise InputError(
                    f"The folders of {data.name} give its split. Leave out `split`, `train_mask`, "
                    "`test_mask`, `validation_per_class` and `suggest`, or sweep it apart."
                )
            amounts = self.per_class, tuple(share for share in self.fractions if share != 1)
            whole = 1 in self.fractions
            draws = Design(*amounts, seed=self.seed, whole=whole) if any(amounts) else None
            return ChipRunner(data, draws, variants, placement, self.seed)
        counts, recipe = self.per_class, variants[0].recipe
        if not drawn and self.train_mask is None:
            given = data.train and not self.blocks and not self.suggest
            counts, masks[0] = ((), data.train) if given else ((15,), None)
        train, test = (None if own is None else as_labels(own, data.scene) for own in masks)
        design = Design(
            counts,
            self.fractions,
            self.validation,
            self.blocks,
            train,
            test,
            self.seed,
            self.suggest,
        )
        truth = recipe.task.suited(data.truth, recipe.name)
        return Runner(data.scene, truth, design, variants, placement)


def _run(runners: Runners, journal: Journal, trials: int) -> None:
    """Trials that lack the same variants run together."""
    left = {name: defaultdict[tuple[Level, tuple[int, ...]], list[int]](list) for name in runners}
    for name, runner in runners.items():
        for level, trial in product(runner.design.levels, range(trials)):
            known = journal.done[name, level.name, trial]
            if lacking := tuple(
                k for k, own in enumerate(runner.variants) if own.name not in known
            ):
                left[name][level, lacking].append(trial)
    total = trials * sum(len(runner.design.levels) for runner in runners.values())
    done = total - sum(len(numbers) for own in left.values() for numbers in own.values())
    if kept := sum(len(methods.keys() - {CONTROL}) for methods in journal.done.values()):
        bars.say(f"resumed with {done} of {total} trials finished, and {kept} fits kept")
    with bars.task("Trials", total) as advance:
        advance(done)
        for name, runner in runners.items():
            for (level, lacking), numbers in left[name].items():
                for batch in runner.batches(numbers):
                    with bars.hushed():
                        own = hosts.own_share(batch)
                        found = list(runner.run(level, own, lacking).values()) if own else []
                    for rows in chain.from_iterable(hosts.gathered(found)):
                        journal.add([{"data": name} | row for row in rows])
                    advance(len(batch))
                    done += len(batch)
                    bars.say(f"{done} of {total} trials finished")
            if isinstance(runner, Runner):
                runner.release()


def _rows(runners: Runners, journal: Journal, trials: int, axes: list[str]) -> Iterator[Row]:
    """In the order of this call, whenever each was computed."""
    for name, runner in runners.items():
        ways = ["", *(f"labels={way}" for way in WAYS if runner.design.suggest)]
        points = {method_name(own.name, way): own.point for own in runner.variants for way in ways}
        points[CONTROL] = {}
        for level, trial in product(runner.design.levels, range(trials)):
            for method, point in points.items():
                row = journal.done[name, level.name, trial][method]
                yield row | level.amounts | {axis: point.get(axis) for axis in axes}


def _splits(runners: Runners, journal: Journal, trials: int) -> Iterator[SavedSplit]:
    """Those of scenes. Chips have theirs in their folders."""
    for name, runner in runners.items():
        if isinstance(runner, Runner):
            for level, trial in product(runner.design.levels, range(trials)):
                rows = [*journal.done[name, level.name, trial].values()]
                yield SavedSplit(name, level.name, trial, runner.tested_split(level, trial, rows))


def _settings(runners: Runners, asked: _Splits, variants: list[Variant]) -> Row:
    """All that a trial's result depends on."""
    weights = dict(ChainMap(*(refreshed(variant.recipe) for variant in variants)))
    designs = [runner.design for runner in runners.values()]
    return {
        **({"weights_checksums": weights} if weights else {}),
        "data": {
            name: own.identity | {"labels": [level.name for level in own.design.levels]}
            for name, own in runners.items()
        },
        "per_class": sorted({count for design in designs for count in design.per_class}),
        "fraction": sorted(asked.fractions),
        "validation_per_class": asked.validation,
        "block_size": asked.blocks and asked.blocks.size,
        "buffer": asked.blocks and asked.blocks.buffer,
        "seed": asked.seed,
        "suggest": asked.suggest,
        "order": [variant.name for variant in variants],
        "axes": list(dict.fromkeys(axis for variant in variants for axis in variant.point)),
        "recipes": {variant.name: variant.recipe.tree for variant in variants},
    }
