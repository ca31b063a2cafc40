"""From the pixels that points and shapes claim for their classes, to labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hsijax.errors import warn
from hsijax.scene import Labels, MultiLabels
from hsijax.scene.classes import READ_AS_MULTI_LABEL


def from_claims(
    source: str,
    shape: tuple[int, int],
    rows: np.ndarray,
    cols: np.ndarray,
    ids: np.ndarray,
    **details: Any,
) -> Labels:
    """Pixels may be claimed many times. One that two classes claim is left out."""
    flat = rows.astype(np.int64) * shape[1] + cols
    order = np.lexsort((ids, flat))
    flat, ids = flat[order], ids[order]
    pixels, first, counts = np.unique(flat, return_index=True, return_counts=True)
    agreed = ids[first] == ids[first + counts - 1]
    if not agreed.all():
        warn(
            f"{source}: {(~agreed).sum():,} pixels are claimed by two classes, and are left out. "
            + READ_AS_MULTI_LABEL
        )
    parts = (*np.divmod(pixels[agreed], shape[1]), ids[first][agreed])
    down, across, classes = (part.astype(np.int32) for part in parts)
    return Labels(shape, down, across, classes, source, **details)


def inner_claims(
    flat: np.ndarray, claimants: np.ndarray, ids: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """Which claims stand, once each shape has yielded to the shapes of other classes inside it.

    A shape is inside a larger one that claims nine in ten of its pixels, as an outline drawn by
    hand may stray. ``flat`` are the claims' pixels. ``claimants`` index ``ids`` and ``shapes``.
    """
    order = np.argsort(flat, kind="stable")
    twice = flat[order[1:]] == flat[order[:-1]]
    if not (twice & (ids[claimants[order[1:]]] != ids[claimants[order[:-1]]])).any():
        return np.ones(len(flat), bool)
    import shapely
    from scipy import sparse

    pixel = np.empty(len(flat), int)
    pixel[order] = np.cumsum(np.r_[False, ~twice])
    claims = sparse.csr_array((np.ones(len(flat)), (claimants, pixel))).sign()
    sizes = claims.sum(axis=1)
    wide = np.flatnonzero(sizes > 1)  # many points in one pixel would make too many pairs
    shared = (claims @ claims[wide].T).tocoo()
    inner, outer = shared.row, wide[shared.col]
    inside = (shared.data >= 0.9 * sizes[inner]) & (shared.data < 0.9 * sizes[outer])
    inside |= (shared.data == sizes[inner]) & (shared.data < sizes[outer])
    inside &= ids[inner] != ids[outer]
    # A neighbour that is smaller than a pixel may share one too, so the outlines must agree.
    around, middles = shapes[outer[inside]], shapely.point_on_surface(shapes[inner[inside]])
    inside[inside] = (shapely.get_dimensions(around) < 2) | shapely.intersects(around, middles)
    yields = sparse.csr_array((inside, (outer, inner)), shape=(len(sizes),) * 2)
    return (yields @ claims).tocsr()[claimants, pixel] == 0


def from_all_claims(
    source: str,
    shape: tuple[int, int],
    rows: np.ndarray,
    cols: np.ndarray,
    ids: np.ndarray,
    classes: Iterable[int] = (),
    **details: Any,
) -> MultiLabels:
    """A pixel has every class that claims it. ``classes`` are listed even if they claim none."""
    pixels, pixel = np.unique(rows.astype(np.int64) * shape[1] + cols, return_inverse=True)
    listed = np.union1d(ids, np.fromiter(classes, int))
    present = np.zeros((len(pixels), len(listed)), bool)
    present[pixel, np.searchsorted(listed, ids)] = True
    return MultiLabels.of(
        shape, *np.divmod(pixels, shape[1]), present, listed, name=source, **details
    )
