"""Draw a stratified random sample from a class map of any size, a block at a time."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from hsijax import progress
from hsijax.errors import InputError, warn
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
) -> CheckSample:
    """The strata are the map's classes. Rare ones get more points than their share.

    Nodata, negative numbers and the values in ``unlabelled`` are not sampled. A map that holds 0
    needs ``unlabelled``, unless its legend says whether 0 is a class.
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
    _check_amount(grid, sizes, points)
    counts = allocation(np.array([*sizes.values()]), points)
    # The rank of each point among the pixels of its stratum, counted through the blocks.
    ranks = {k: rng.choice(sizes[k], n, replace=False) for k, n in zip(sizes, counts, strict=True)}
    found = []
    for window, held in blocks.items():
        inside = {k: ranks[k][(ranks[k] >= 0) & (ranks[k] < held[k])] for k in held if k in ranks}
        values = grid.read(window, dtype=np.float64) if any(map(len, inside.values())) else None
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


def _check_amount(class_map: Scene, sizes: dict[int, int], points: int) -> None:
    if not sizes:
        raise InputError(f"{class_map.name} has no pixel with a class. Check it and its nodata.")
    if points < (least := sum(min(size, 2) for size in sizes.values())):
        raise InputError(
            f"{class_map.name} has {len(sizes)} classes, and an interval needs two points of "
            f"each. Give `points={least}` or more."
        )
    if points > (pixels := sum(sizes.values())):
        warn(f"{class_map.name} has only {pixels:,} pixels with a class, and all are taken.")
