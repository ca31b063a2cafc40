"""Draw a stratified random sample from a class map of any size, a block at a time."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from hsijax import progress
from hsijax.errors import InputError, listing, warn
from hsijax.io.writing.trained import TRAINED, has_lost_its_list, trained_pixels
from hsijax.metrics.evaluation import check_class_count, class_ids
from hsijax.metrics.stratified import allocation
from hsijax.scene import Scene, Window, as_scene
from hsijax.scene.classes import is_background
from hsijax.settings import check_seed

_BLOCK = 256, 4096


class CheckSample(NamedTuple):
    """Its points are in random order, so that the first of them are a random sample too."""

    rows: Int[np.ndarray, " points"]
    cols: Int[np.ndarray, " points"]
    strata: Int[np.ndarray, " points"]  #: the class that the map gave each
    sizes: dict[int, int]  #: the pixels of each stratum


def draw_sample(
    class_map: Scene | ArrayLike,
    points: int = 300,
    *,
    seed: int = 0,
    unlabelled: Iterable[float] | None = None,
    trained: ArrayLike | None = None,
) -> CheckSample:
    """The strata are the map's classes. Rare ones get more points than their share.

    Nodata, negative numbers and the values in ``unlabelled`` are not sampled. A map that holds 0
    needs ``unlabelled``, unless its legend says whether 0 is a class.

    No point falls on a pixel that is ``trained`` on. Give those by their places in reading order,
    as ``model.labels.flat``. A ``map.tif`` of hsijax's knows its own.
    """
    check_seed(seed)
    grid, rng = as_scene(class_map), np.random.default_rng(seed)
    blocks = count_classes(grid)
    totals = sum(blocks.values(), Counter[int]())
    if unlabelled is None and totals[0] and not grid.class_zero:
        if not grid.class_names:
            raise InputError(
                f"{totals[0]:,} pixels of {grid.name} hold 0, and the map does not say what that "
                "means. Give `unlabelled=[0]` if it is no class, or `unlabelled=[-1]` if it is "
                "one."
            )
        unlabelled = [0] * is_background(grid.class_names.get(0, "none"), 0)
    skipped = {*(unlabelled or ())}
    sizes = {k: totals[k] for k in sorted(totals) if k >= 0 and k not in skipped}
    taken = np.divmod(
        _trained(grid) if trained is None else np.unique(trained).astype(int), grid.cols
    )
    taken_classes = grid.read_pixels(*taken, dtype=np.float64)[:, 0]
    for window, held in blocks.items():
        held.subtract(taken_classes[window.holds(*taken) & ~np.isnan(taken_classes)].tolist())
    free = {k: n for k in sizes if (n := sum(held[k] for held in blocks.values()))}
    _check_amount(grid, sizes, free, points)
    counts = allocation(np.array([*free.values()]), points)
    # The rank of each point among the free pixels of its stratum, counted through the blocks.
    ranks = {k: rng.choice(free[k], n, replace=False) for k, n in zip(free, counts, strict=True)}
    found = []
    for window, held in blocks.items():
        inside = {k: ranks[k][(ranks[k] >= 0) & (ranks[k] < held[k])] for k in held if k in ranks}
        if any(map(len, inside.values())):
            values, here = grid.read(window, dtype=np.float64), window.holds(*taken)
            values[taken[0][here] - window.row, taken[1][here] - window.col] = np.nan
        for k, own in inside.items():
            if len(own):
                rows, cols = np.divmod(np.flatnonzero(values == k)[own], window.cols)
                found.append([rows + window.row, cols + window.col, np.full(len(own), k)])
            ranks[k] -= held[k]
    rows, cols, strata = rng.permutation(np.concatenate(found, axis=1), axis=1)
    return CheckSample(rows, cols, strata, sizes)


def count_classes(class_map: Scene) -> dict[Window, Counter[int]]:
    """The pixels of each value, in each block."""
    if class_map.bands > 1:
        raise InputError(
            f"{class_map.name} has {class_map.bands} bands, but a check sample is of a map with "
            "one band of class ids. Give map.tif, or one band of a map of mixed pixels."
        )
    windows, blocks, seen = list(class_map.window.blocks(*_BLOCK)), {}, set[int]()
    with progress.task("Counting the classes", len(windows)) as advance:
        for window in windows:
            values = class_map.read(window, dtype=np.float64)
            ids, counts = np.unique(values[~np.isnan(values)], return_counts=True)
            listed = class_ids(class_map, ids).tolist()
            blocks[window] = Counter(dict(zip(listed, counts.tolist(), strict=True)))
            seen.update(listed)
            check_class_count(class_map, len(seen))
            advance(1)
    return blocks


def _trained(class_map: Scene) -> np.ndarray:
    if has_lost_its_list(path := Path(class_map.name)):
        warn(
            f"{path} lacks its {TRAINED} beside it, so a point may fall on a training pixel. Put "
            "that file back, or give the training labels to `hsijax evaluate` as `exclude`."
        )
    return trained_pixels(path)


def _check_amount(
    class_map: Scene, sizes: dict[int, int], free: dict[int, int], points: int
) -> None:
    """``free`` counts the pixels of each stratum that did not train the map."""
    if not sizes:
        raise InputError(f"{class_map.name} has no pixel with a class. Check it and its nodata.")
    if not free:
        raise InputError(f"Every pixel of {class_map.name} trained it, so none is left to check.")
    if points < (least := sum(min(size, 2) for size in free.values())):
        raise InputError(
            f"{class_map.name} has {len(sizes)} classes, and an interval needs two points of "
            f"each. Give `points={least}` or more."
        )
    if unchecked := [class_map.class_names.get(k, f"class {k}") for k in sizes if k not in free]:
        warn(
            f"{class_map.name} has {listing(unchecked)} only at training pixels. No point can "
            "check that."
        )
    if points > (pixels := sum(free.values())):
        warn(f"{class_map.name} has only {pixels:,} pixels that can be checked, and all are taken.")
