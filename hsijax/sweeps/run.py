"""From a scene and recipes to results, on disk if asked."""

import zlib
from collections import ChainMap
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hsijax import progress as bars
from hsijax.errors import InputError, collected_warnings, unknown, warn
from hsijax.inputs import labels_on, load_dataset
from hsijax.parallel import hosts
from hsijax.parallel.devices import require_devices
from hsijax.parallel.jobs import Placement
from hsijax.parallel.memory import DEFAULT_MEMORY, parse_memory, working_bytes
from hsijax.recipes.overrides import Overrides
from hsijax.recipes.recipe import DEFAULT_RECIPE, RecipeLike
from hsijax.recipes.weights import refreshed
from hsijax.scene import Labels, Scene, as_labels, as_scene
from hsijax.settings import check_seed
from hsijax.splits import Blocks
from hsijax.storage.versions import versions
from hsijax.sweeps.design import Design, Grid, method_name, variants_of
from hsijax.sweeps.journal import Journal, open_journal
from hsijax.sweeps.results import SweepResult
from hsijax.sweeps.runner import Runner


def sweep(
    data: str | Scene | ArrayLike,
    labels: Labels | ArrayLike | None = None,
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
        data: A name from the catalogue, or a scene with its ``labels``.
        per_class: Training labels a class; several give a curve. Without it, ``fraction`` or
            ``train_mask``, a scene's own split is used if it has one, and otherwise 15.
        train_mask: A given split: its labelled pixels train. Their ids are not used.
        suggest: Each recipe is also fitted on as many labels that it asks for, where there is
            truth and anywhere, and on as many random pixels of the truth.
        grid: Values to try by dotted key, such as ``{"classifier.ridge": [0.01, 0.1]}``.
        batch: The jobs under one ``vmap`` on each device. By default 1 on a CPU, and as many as
            fit in an accelerator's own memory.
        output: A folder for the results. The same call again resumes from its finished trials.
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
    folder = None if output is None else Path(output)

    with bars.shown(progress), collected_warnings() as heard:
        scene, truth, own_split = _resolve(data, labels)
        truth = variants[0].recipe.task.suited(truth, variants[0].recipe.name)
        if not counts and not shares and train_mask is None:
            given = own_split and split == "random" and not suggest
            counts, train_mask = ((), own_split) if given else ((15,), None)
        masks = [None if m is None else as_labels(m, scene) for m in (train_mask, test_mask)]
        blocks = Blocks(block_size, buffer) if split == "blocks" else None
        design = Design(
            counts, shares, validation_per_class, blocks, masks[0], masks[1], seed, suggest
        )
        runner = Runner(scene, truth, design, variants, placement)
        table, described = runner.check_splits(trials), _settings(runner)
        with open_journal(folder, described, trials, overwrite=overwrite) as journal:
            _run(runner, journal, trials)
            heard[:] = dict.fromkeys(text for own in hosts.gathered(heard) for text in own)
            every = [(level, trial) for level in design.levels for trial in range(trials)]
            rows = [row for level, trial in every for row in journal.done[level.name, trial]]
            if diverged := sum(row["status"] != "ok" for row in rows):
                warn(
                    f"{diverged} fits diverged. They are counted in the tables, and left out of "
                    "the means."
                )
            facts = scene.name, trials, described, table, rows, heard, versions(), command
            splits = (
                (level.name, k, runner.tested_split(level, k, journal.done[level.name, k]))
                for level, k in every
            )
            journal.finish(result := SweepResult(*facts), splits)
    return result


def _resolve(
    data: str | Scene | ArrayLike, labels: Labels | ArrayLike | None
) -> tuple[Scene, Labels, Labels | None]:
    if isinstance(data, str) and labels is None:
        return load_dataset(data)
    if labels is None:
        raise InputError("A sweep on your own scene needs its ground truth. Give `labels`.")
    scene = load_dataset(data).scene if isinstance(data, str) else as_scene(data)
    return scene, labels_on(labels, scene), None


def _run(runner: Runner, journal: Journal, trials: int) -> None:
    levels = runner.design.levels
    left = {
        level: [t for t in range(trials) if (level.name, t) not in journal.done] for level in levels
    }
    total = len(levels) * trials
    done = total - sum(map(len, left.values()))
    if done:
        bars.say(f"resumed with {done} of {total} trials finished")
    with bars.task("Trials", total) as advance:
        advance(done)
        for level, numbers in left.items():
            for batch in runner.batches(numbers):
                with bars.hushed():
                    own = hosts.own_share(batch)
                    found = list(runner.run(level, own).values()) if own else []
                for rows in chain.from_iterable(hosts.gathered(found)):
                    journal.add(rows)
                advance(len(batch))
                done += len(batch)
                bars.say(f"{done} of {total} trials finished")


def _settings(runner: Runner) -> dict[str, Any]:
    """All that a trial's result depends on. A sweep resumes only if it is unchanged."""

    def checksum(*arrays: np.ndarray) -> str:
        return f"{zlib.crc32(b''.join(np.ascontiguousarray(a).tobytes() for a in arrays)):08x}"

    design, truth = runner.design, runner.truth
    prepared = runner.tiles[min(runner.tiles)].prepared
    drawn = "blocks" if design.blocks else "random"
    masks = {"train_mask": design.train_mask, "test_mask": design.test_mask}
    weights = dict(ChainMap(*(refreshed(variant.recipe) for variant in runner.variants)))
    return {
        **({"weights_checksums": weights} if weights else {}),
        "cube_checksum": checksum(prepared.sample.image),
        "labels_checksum": checksum(truth.flat, getattr(truth, "present", truth.ids)),
        "split": drawn if design.train_mask is None else "given",
        "per_class": sorted(design.per_class),
        "fraction": sorted(design.fractions),
        "validation_per_class": design.validation,
        "block_size": design.blocks and design.blocks.size,
        "buffer": design.blocks and design.blocks.buffer,
        **{name: None if mask is None else checksum(mask.flat) for name, mask in masks.items()},
        "seed": design.seed,
        "suggest": design.suggest,
        "order": [method_name(v.recipe.name, v.setting) for v in runner.variants],
        "recipes": {method_name(v.recipe.name, v.setting): v.recipe.tree for v in runner.variants},
    }
