"""Splits of a ground truth into training, validation and test pixels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsijax.errors import warn
from hsijax.scene import Labels, by_block

_TRAIN, _VALIDATION, _TEST, _UNUSED = range(4)


class Split(NamedTuple):
    train: Labels  #: to fit on
    validation: Labels | None  #: to stop and choose on, if any were asked for
    test: Labels  #: to score on


class Blocks(NamedTuple):
    """Keep training and test pixels apart: in different squares, and more than ``buffer`` apart."""

    size: int = 16  #: the side of a square
    buffer: int = 4  #: test pixels this near to a training pixel are dropped


def per_class(
    labels: Labels, count: int, *, validation: int = 0, blocks: Blocks | None = None, seed: int = 0
) -> Split:
    """``count`` random training pixels a class, but at most half of the class.

    ``validation`` more come from the rest, and take at most half of that.
    """
    return _draw(labels, lambda size: min(count, size // 2), validation, blocks, seed)


def fraction(
    labels: Labels,
    share: float,
    *,
    validation: int = 0,
    blocks: Blocks | None = None,
    seed: int = 0,
) -> Split:
    """That share of each class for training, rounded: at least one pixel, and never all."""
    return _draw(
        labels, lambda size: min(max(round(share * size), 1), size - 1), validation, blocks, seed
    )


def given(
    labels: Labels, train: Labels, test: Labels | None = None, *, validation: int = 0, seed: int = 0
) -> Split:
    """The pixels of the mask ``train``, against those of ``test`` or else all others.

    Only the masks' places are used, never their ids. Validation pixels come out of the training
    pixels, and take at most half of a class.
    """
    rng = np.random.default_rng(seed)
    tested = np.ones(len(labels), bool) if test is None else np.isin(labels.flat, test.flat)
    role = np.select([np.isin(labels.flat, train.flat), tested], [_TRAIN, _TEST], _UNUSED)
    if test is not None and 2 * (count := np.sum(role == _TEST)) > len(labels):
        warn(
            f"The test mask holds most of the labels: {count:,} pixels are tested and "
            f"{np.sum(role == _TRAIN):,} train. Check that the masks are the right way round. "
            "DASE's file for Indian Pines marks the training pixels."
        )
    for class_id in labels.classes:
        members = rng.permutation(np.flatnonzero((labels.ids == class_id) & (role == _TRAIN)))
        role[members[: min(validation, len(members) // 2)]] = _VALIDATION
    return _split(labels, role, validation)


def training_side(labels: Labels, blocks: Blocks | None, *, seed: int = 0) -> np.ndarray:
    """A mask of the pixels that ``per_class`` draws its training pixels from."""
    if blocks is None:
        return np.ones(len(labels), bool)
    return _training_side(np.random.default_rng(seed), labels, lambda size: 0, blocks.size)


def distance_to(labels: Labels, others: Labels) -> np.ndarray:
    """From each pixel to the nearest of ``others``, as the larger of rows and columns."""
    from scipy.spatial import KDTree

    tree = KDTree(np.stack([others.rows, others.cols], axis=1))
    return tree.query(np.stack([labels.rows, labels.cols], axis=1), p=np.inf)[0]


def _draw(
    labels: Labels, quota: Callable[[int], int], validation: int, blocks: Blocks | None, seed: int
) -> Split:
    rng = np.random.default_rng(seed)
    anywhere = np.ones(len(labels), bool)
    open_side = _training_side(rng, labels, quota, blocks.size) if blocks else anywhere
    role = np.where(open_side & bool(blocks), _UNUSED, _TEST)
    for class_id, size in labels.strata.items():
        members = rng.permutation(np.flatnonzero((labels.ids == class_id) & open_side))
        trained = quota(size)
        role[members[:trained]] = _TRAIN
        role[members[trained : trained + min(validation, (size - trained) // 2)]] = _VALIDATION
    if blocks:
        near = distance_to(labels, labels.take(role <= _VALIDATION)) <= blocks.buffer
        role[near & (role == _TEST)] = _UNUSED
    return _split(labels, role, validation)


def _training_side(
    rng: np.random.Generator, labels: Labels, quota: Callable[[int], int], size: int
) -> np.ndarray:
    """Deal the blocks of a randomly shifted grid to two sides, so that each class is on both.

    Rare classes go first, as they have the fewest blocks to choose from. The training side gets
    about half of each class, or more if its quota needs that.
    """
    block, (down, across) = np.empty(len(labels), int), rng.integers(size, size=2)
    for number, members in enumerate(by_block(labels.rows + down, labels.cols + across, size)):
        block[members] = number
    side = np.full(block.max() + 1, -1)  # 0 for training, 1 for test
    for class_id, total in sorted(labels.strata.items(), key=lambda item: item[1]):
        held = np.bincount(block[labels.ids == class_id], minlength=len(side))
        share = max(quota(total) / total, 0.5)
        sums = [held[side == 0].sum(), held[side == 1].sum()]
        for free in rng.permutation(np.flatnonzero((held > 0) & (side < 0))):
            side[free] = sums[0] * (1 - share) > sums[1] * share
            sums[side[free]] += held[free]
    return side[block] == 0


def _split(labels: Labels, role: np.ndarray, validation: int) -> Split:
    train, held, test = (labels.take(role == k) for k in (_TRAIN, _VALIDATION, _TEST))
    return Split(train, held if validation else None, test)
