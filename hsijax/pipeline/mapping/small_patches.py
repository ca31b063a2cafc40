"""Give the small patches of a map to their largest neighbours, with GDAL's sieve."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsijax import progress
from hsijax.errors import InputError, needing_packages
from hsijax.metrics.tasks import Task
from hsijax.pipeline.mapping.result import Cleaning, Result
from hsijax.storage.scratch import Scratch

_AT_ONCE = 2**23  # pixels. A larger map is sieved in blocks, whatever the memory
_SIDE, _MARGIN = 2048, 256
_ROUNDS = 8


def check_min_patch(min_patch: int, task: Task | None = None) -> None:
    if not isinstance(min_patch, int | np.integer) or min_patch < 1:
        raise InputError(f"`min_patch` is {min_patch!r}. Give a whole number of pixels, from 1.")
    if min_patch > 1 and task and task.multi_label:
        raise InputError("`min_patch` needs a map with one class a pixel. Leave it out.")


def without_small_patches(
    result: Result, min_patch: int, limit: int, folder: str | Path | None
) -> Result:
    """Pixels are of one patch if they share a side. Pixels without data stay so.

    A block's margin is at least ``min_patch`` wide, so no patch seems small because it is cut. Of
    two large neighbours, the larger within the block and its margin wins.
    """
    whole, store = result.window, Scratch(result.window, 1, limit=limit, folder=folder)
    parts = list(whole.blocks(256, 1024))
    for part in parts:
        classes = result.read_classes(part)
        places = np.searchsorted(result.map_ids, classes) + 1
        store.write(part, np.where(classes == result.nodata, 0, places)[..., None])
    side = max(whole.shape) if whole.rows * whole.cols <= _AT_ONCE else max(_SIDE, 4 * min_patch)
    blocks = list(whole.blocks(side, side))
    blocks *= min(len(blocks), 2)  # the halves of a patch on a seam may have gone different ways
    changed = 0
    with progress.task("Merging small patches", len(blocks)) as advance:
        for block in blocks:
            around = block.grow(max(min_patch, _MARGIN)).intersect(whole)
            before, core = store.read(around)[..., 0].astype(np.uint16), block.relative_to(around)
            after = sieved(before, min_patch)[core.slices]
            changed += int(np.count_nonzero(after != before[core.slices]))
            store.write(block, after[..., None])
            advance(1)
    return replace(result, cleaning=Cleaning(int(min_patch), changed, store))


def sieved(classes: np.ndarray, size: int) -> np.ndarray:
    """0 is no data.

    GDAL leaves small patches whose largest neighbours are all small. Those merge among themselves,
    the smallest first, until they are large enough or reach a large one.
    """
    with needing_packages("`min_patch`"):
        from rasterio.features import sieve

    size, valid = min(size, classes.size - 1), classes > 0
    if size < 2:
        return classes
    rising = [2**k for k in range(1, size.bit_length()) if 2**k < size]
    classes = sieve(classes, size, mask=valid)
    for _ in range(_ROUNDS):
        before = classes
        for own in (*rising, size):
            classes = sieve(classes, own, mask=valid)
        if np.array_equal(before, classes):
            break
    return classes
